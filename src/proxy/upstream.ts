// One backend as the proxy sees it: its connections, and what it says of its health and its cache.
import { countOf, fieldsOf, parseJson } from "../api/json.ts";
import { HttpClient, type HttpClientOptions, requestText } from "../http/client.ts";
import { scrapeMetrics, type ServerMetrics } from "../live/server_metrics.ts";
import { basePaths } from "../live/server_url.ts";
import { BackendPaths } from "./backend_paths.ts";

const PROBE_TIMEOUT_MS = 5000;
/** SGLang's route, under its older and its newer name. */
const SERVER_INFO_PATHS = ["/get_server_info", "/server_info"];

/** A configured backend. Nothing in a request can change where its client connects. */
export class Upstream {
  readonly client: HttpClient;
  /** Its address, as it is shown. */
  readonly name: string;
  paths: BackendPaths;
  readonly #url: URL;

  constructor(url: URL, options: HttpClientOptions) {
    this.client = new HttpClient(url, options);
    this.paths = new BackendPaths(url);
    this.name = url.origin + this.paths.root;
    this.#url = url;
  }

  /** A path in its URL may be the API's base or lie above it. Its list of models tells which. */
  async findBase(): Promise<void> {
    const bases = basePaths(this.#url);
    if (bases.length === 1 || this.paths.root === "") return;
    if ((await this.#get("/v1/models"))?.status !== 404) return;
    const other = new BackendPaths(this.#url, bases[1]);
    if (((await this.#get("/v1/models", other))?.status ?? 404) !== 404) this.paths = other;
  }

  /** Whether it answers. Not every server has the route, so only a server error counts against it. */
  async isUp(): Promise<boolean> {
    const answer = await this.#get("/health");
    return answer !== undefined && answer.status < 500;
  }

  /** Its metrics; none if it gives none. */
  metrics(): Promise<ServerMetrics> {
    return scrapeMetrics(this.client, { path: this.paths.of("/metrics") }).catch(() => ({}));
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

  #get(path: string, paths = this.paths): Promise<{ status: number; text: string } | undefined> {
    const request = { method: "GET", path: paths.of(path) };
    return requestText(this.client, request, { timeoutMs: PROBE_TIMEOUT_MS }).catch(() =>
      undefined
    );
  }
}

/** SGLang gives the size of one data-parallel replica's cache. */
function capacityIn(serverInfo: string): number | undefined {
  const { max_total_num_tokens, dp_size = 1 } = fieldsOf(parseJson(serverInfo));
  return countOf(Number(max_total_num_tokens) * Number(dp_size));
}
