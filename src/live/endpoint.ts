// One inference server: where it is, and what every request to it carries.
import { HttpClient, type HttpRequest, requestText, type TextResponse } from "../http/client.ts";
import type { HeaderList } from "../http/parser.ts";

export interface EndpointOptions {
  apiKey?: string;
  /** Names in lower case. They replace ours of the same name. */
  headers?: HeaderList;
  /** PEM certificates to trust. */
  ca?: string;
}

const MAX_DETAIL_CHARS = 300;

export class Endpoint {
  /** The address for messages. It lacks the query, which may hold a key. */
  readonly name: string;
  readonly client: HttpClient;
  readonly #basePath: string;
  readonly #query: string;
  readonly #headers: HeaderList;
  readonly #secrets: string[];

  constructor(url: URL, { apiKey, headers = [], ca }: EndpointOptions = {}) {
    this.#basePath = url.pathname.replace(/\/$/, "");
    this.#query = url.search;
    this.name = url.origin + this.#basePath;
    this.client = new HttpClient(url, { ca });
    this.#headers = [
      ...new Map([
        ["content-type", "application/json"],
        ["accept-encoding", "identity"],
        ["user-agent", "replay"],
        ...(apiKey ? [["authorization", `Bearer ${apiKey}`]] as HeaderList : []),
        ...headers,
      ]),
    ];
    const secretHeaders = headers.filter(([name]) => /auth|key|token|secret|cookie/.test(name));
    this.#secrets = [apiKey ?? "", ...secretHeaders.map(([, value]) => value.split(" ").at(-1)!)]
      .filter((secret) => secret.length >= 4);
  }

  /** A request for a route under the server's address: a POST if it has a body, else a GET. */
  request(route: string, body?: string, headers: HeaderList = []): HttpRequest {
    return {
      method: body === undefined ? "GET" : "POST",
      path: this.#basePath + route + this.#query,
      headers: new Map([...headers, ...this.#headers]),
      body,
    };
  }

  /** Sends a request and collects its answer. */
  ask(route: string, body?: object): Promise<TextResponse> {
    return requestText(this.client, this.request(route, body && JSON.stringify(body)));
  }

  /** A server's words made fit to show and store: one short line, without our keys or prompts. */
  quote(text: string): string {
    for (const secret of this.#secrets) text = text.replaceAll(secret, "[key]");
    return text.slice(0, 16 * MAX_DETAIL_CHARS).replace(/[\s\p{Cc}]+/gu, " ")
      .replace(/( [a-z]{3}){8,}/g, " [prompt]").trim().slice(0, MAX_DETAIL_CHARS).toWellFormed();
  }
}
