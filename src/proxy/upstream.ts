// One backend as the proxy sees it: its connections, and what it says of its health and its cache.
import { HttpClient, requestText } from "../http/client.ts";
import { scrapeMetrics, type ServerMetrics } from "../live/server_metrics.ts";
import { fieldsOf } from "./prompt.ts";

const PROBE_TIMEOUT_MS = 5000;
/** SGLang's route, under its older and its newer name. */
const SERVER_INFO_PATHS = ["/get_server_info", "/server_info"];

/** A configured backend. Nothing in a request can change where its client connects. */
export class Upstream {
  readonly client: HttpClient;
  /** Its address, as it is shown. */
  readonly name: string;
  /** What goes before the path of every request. */
  readonly basePath: string;

  constructor(url: URL, ca?: string) {
    this.client = new HttpClient(url, { ca });
    this.basePath = url.pathname.replace(/\/$/, "");
    this.name = url.origin + this.basePath;
  }

  /** Whether it answers. Not every server has the route, so only a server error counts against it. */
  async isUp(): Promise<boolean> {
    const answer = await this.#get("/health");
    return answer !== undefined && answer.status < 500;
  }

  /** Its metrics; none if it gives none. */
  metrics(): Promise<ServerMetrics> {
    return scrapeMetrics(this.client, { path: `${this.basePath}/metrics` }).catch(() => ({}));
  }

  /** The size of its KV cache in tokens, if it tells. */
  async capacityTokens(): Promise<number | undefined> {
    const { kvCapacityTokens } = await this.metrics();
    if (kvCapacityTokens) return kvCapacityTokens;
    for (const path of SERVER_INFO_PATHS) {
      const tokens = capacityIn((await this.#get(path))?.text ?? "");
      if (tokens) return tokens;
    }
  }

  #get(path: string): Promise<{ status: number; text: string } | undefined> {
    const request = { method: "GET", path: this.basePath + path };
    return requestText(this.client, request, { timeoutMs: PROBE_TIMEOUT_MS }).catch(() =>
      undefined
    );
  }
}

/** SGLang gives the size of one data-parallel replica's cache. */
function capacityIn(serverInfo: string): number | undefined {
  try {
    const { max_total_num_tokens, dp_size = 1 } = fieldsOf(JSON.parse(serverInfo));
    const tokens = Number(max_total_num_tokens) * Number(dp_size);
    return Number.isSafeInteger(tokens) && tokens > 0 ? tokens : undefined;
  } catch {
    return undefined;
  }
}
