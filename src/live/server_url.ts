// Apart from endpoint.ts, so that reading flags does not load the network stack.
import { InputError } from "../errors.ts";
import { API_ROUTES, type ApiFormat } from "./dialects.ts";

/** Reads an http or https URL. The message never quotes it, since it may hold a key. */
export function parseHttpUrl(text: string, flag: string): URL {
  const url = URL.parse(text.trim());
  if (url !== null && /^https?:$/.test(url.protocol)) return url;
  throw new InputError(`${flag} must be an http or https URL, such as http://127.0.0.1:8000`);
}

/** Reads a server's address as it was given: an origin, a base URL or a whole route. */
export function parseGivenUrl(text: string, flag = "--server-url"): URL {
  const url = parseHttpUrl(text, flag);
  if (!url.username && !url.password) return url;
  throw new InputError(`${flag} must not hold a user or password; use --api-key or --header`);
}

function barePath({ pathname }: URL): string {
  return pathname.replace(/\/+$/, "");
}

/** The API whose route a URL ends in, if any. */
export function formatOfUrl(url: URL): ApiFormat | undefined {
  const formats = Object.keys(API_ROUTES) as ApiFormat[];
  return formats.find((format) => barePath(url).endsWith(API_ROUTES[format]));
}

/** The paths under which a URL's API may lie, the likeliest first. */
export function basePaths(url: URL): string[] {
  const path = barePath(url);
  const format = formatOfUrl(url);
  if (format) return [path.slice(0, -API_ROUTES[format].length)];
  if (path.endsWith("/v1")) return [path];
  return /\/v\d/.test(path) ? [path, `${path}/v1`] : [`${path}/v1`, path];
}
