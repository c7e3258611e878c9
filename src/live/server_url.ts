// Apart from endpoint.ts, so that reading flags does not load the network stack.
import { InputError } from "../errors.ts";

/** Reads a server's address, given with or without `/v1` or a completion route. */
export function parseServerUrl(text: string, flag = "--server-url"): URL {
  const url = URL.parse(text.trim());
  if (url === null || !/^https?:$/.test(url.protocol)) {
    throw new InputError(`${flag} must be an http or https URL, such as http://127.0.0.1:8000`);
  }
  if (url.username || url.password) {
    throw new InputError(`${flag} must not hold a user or password; use --api-key or --header`);
  }
  url.pathname = url.pathname.replace(/(\/v1((\/chat)?\/completions)?)?\/*$/, "");
  return url;
}
