// Where on a backend a client's request goes. Clients call the proxy under /v1, while a backend's
// API may lie under any base, such as /v1beta/openai.
import { basePaths } from "../live/server_url.ts";

/** What a client calls if its base URL is the proxy's bare address. */
const BARE_API_ROUTE = /^\/(chat\/completions|completions|responses|messages|models|embeddings)\b/;

/** The paths of one backend. */
export class BackendPaths {
  /** What its own routes, such as /health, lie under. */
  readonly root: string;
  readonly #base: string;
  readonly #isBaseGiven: boolean;
  readonly #query: string[];

  /** `base` is one of the URL's {@link basePaths}. */
  constructor(url: URL, base = basePaths(url)[0]) {
    this.root = base.replace(/\/v1$/, "");
    this.#base = base;
    this.#isBaseGiven = url.pathname.startsWith(base);
    this.#query = url.search.slice(1).split("&").filter(Boolean);
  }

  /** The backend's path and query for a client's. Of two parameters with one name, the client's holds. */
  of(asked: string): string {
    const path = asked.startsWith("/v1/")
      ? this.#base + asked.slice("/v1".length)
      : (this.#isBaseGiven && BARE_API_ROUTE.test(asked) ? this.#base : this.root) + asked;
    const added = this.#query.filter((pair) => {
      const name = pair.split("=")[0];
      return !asked.includes(`?${name}=`) && !asked.includes(`&${name}=`);
    });
    return added.length === 0
      ? path
      : `${path}${asked.includes("?") ? "&" : "?"}${added.join("&")}`;
  }
}
