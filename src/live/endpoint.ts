// One inference server: where it is, and what every request to it carries.
import { HttpClient, type HttpRequest, requestText, type TextResponse } from "../http/client.ts";
import type { HeaderList } from "../http/parser.ts";
import { proxyCredentials } from "../http/route.ts";
import type { Trust } from "../http/socket.ts";
import { API_ROUTES, type RequestStyle } from "./dialects.ts";
import { Secrets, secretsInFields, secretsInQuery } from "./secrets.ts";
import { basePaths, formatOfUrl } from "./server_url.ts";

export interface EndpointOptions extends Trust {
  style: RequestStyle;
  apiKey?: string;
  /** Names in lower case. They replace ours of the same name. */
  headers?: HeaderList;
  /** An egress proxy to go through. */
  proxy?: URL;
  /** The name of a proxy variable that is set, and that we do not obey. */
  proxyVariable?: string;
}

const MAX_DETAIL_CHARS = 300;
const ANTHROPIC_VERSION = "2023-06-01";

function headersOf({ style, apiKey, headers = [] }: EndpointOptions): HeaderList {
  const isMessages = style.apiFormat === "messages";
  const ours = {
    "content-type": "application/json",
    "accept-encoding": "identity",
    "user-agent": "replay",
    "authorization": apiKey && `Bearer ${apiKey}`,
    // Anthropic reads the key from a header of its own; vLLM's Messages API does not.
    "x-api-key": isMessages && apiKey,
    "anthropic-version": isMessages && ANTHROPIC_VERSION,
  };
  const present = Object.entries(ours).filter(([, value]) => value) as HeaderList;
  return [...new Map([...present, ...headers])];
}

export class Endpoint {
  readonly client: HttpClient;
  readonly options: EndpointOptions;
  /** The paths under which the API may lie, and the one in use. */
  readonly basePaths: readonly string[];
  basePath: string;
  readonly #url: URL;
  readonly #headers: HeaderList;
  readonly #secrets: Secrets;

  /** `url` is an origin, a base URL or a whole route. Its query goes with every request. */
  constructor(url: URL, options: EndpointOptions) {
    const { apiKey = "", headers = [], ca, trustsAny, proxy, style } = options;
    this.options = options;
    this.basePaths = basePaths(url);
    this.basePath = this.basePaths[0];
    this.client = new HttpClient(url, { ca, trustsAny, proxy, resendsAll: true });
    this.#url = url;
    this.#headers = headersOf(options);
    this.#secrets = new Secrets([
      apiKey,
      ...secretsInQuery(url),
      ...secretsInFields([Object.fromEntries(headers), style.extraBody]),
      ...(proxy ? [proxy.password, proxyCredentials(proxy)] : []),
    ]);
  }

  /** The address for messages. It lacks the query, which may hold a key. */
  get name(): string {
    return this.#url.origin + this.#rootPath;
  }

  /** Where a server's own routes lie, such as `/metrics`. */
  get #rootPath(): string {
    return this.basePath.replace(/\/v1$/, "");
  }

  get completionPath(): string {
    const { apiFormat } = this.options.style;
    const isGiven = formatOfUrl(this.#url) === apiFormat;
    return isGiven ? this.#url.pathname : this.basePath + API_ROUTES[apiFormat];
  }

  /** The address of a path, for messages. */
  nameOf(path: string): string {
    return this.#url.origin + path;
  }

  /** A request for a completion, in the run's API. */
  completion(body: string, headers?: HeaderList): HttpRequest {
    return this.#request(this.completionPath, body, headers);
  }

  /** A request for one of the server's own routes: a POST if it has a body, else a GET. */
  request(route: string, body?: string): HttpRequest {
    return this.#request(this.#rootPath + route, body);
  }

  /** Sends such a request and collects its answer. */
  ask(route: string, body?: object): Promise<TextResponse> {
    return requestText(this.client, this.request(route, body && JSON.stringify(body)));
  }

  askForModels(): Promise<TextResponse> {
    return requestText(this.client, this.#request(`${this.basePath}/models`));
  }

  /** A server's words made fit to show and store: one short line, without our keys or prompts. */
  quote(text: string): string {
    return this.#secrets.mask(text).slice(0, 16 * MAX_DETAIL_CHARS).replace(/[\s\p{Cc}]+/gu, " ")
      .replace(/( [a-z]{3}){8,}/g, " [prompt]").trim().slice(0, MAX_DETAIL_CHARS).toWellFormed();
  }

  #request(path: string, body?: string, headers: HeaderList = []): HttpRequest {
    return {
      method: body === undefined ? "GET" : "POST",
      path: path + this.#url.search,
      headers: new Map([...headers, ...this.#headers]),
      body,
    };
  }
}
