// Keeps other web sites, and other people on the network, from watching or steering a run.
import { Buffer } from "node:buffer";
import { createHash, timingSafeEqual } from "node:crypto";
import { isIP } from "node:net";
import { hostname } from "node:os";
import type { MiddlewareHandler } from "hono";
import { isLoopback } from "./loopback.ts";

/** Who may call. */
export interface Access {
  /** The address that the server listens on. */
  host: string;
  /** If given, every request must bring it, as a bearer token or as a Basic password. */
  token?: string;
  /** Takes any Host header, for callers that cannot be web pages. */
  anyName?: boolean;
}

/** The body of every refusal. */
export function refusal(status: number, message: string, headers?: HeadersInit): Response {
  return Response.json({ error: { message } }, { status, headers });
}

/** Refuses foreign Host headers, commands from other origins, and callers without the token. */
export function guard({ host, token, anyName }: Access): MiddlewareHandler {
  // A hostile site can point its own name at this machine, but cannot make a browser send ours.
  const names = [host.toLowerCase(), hostname().toLowerCase()];
  const isOurs = (name: string): boolean =>
    anyName || isLoopback(name) ||
    (!isLoopback(host) && (names.includes(name) || isIP(name) !== 0));

  return async ({ req }, next) => {
    const authority = (req.header("host") ?? new URL(req.url).host).toLowerCase();
    if (!isOurs(authority.replace(/:\d+$/, "").replace(/^\[(.*)\]$/, "$1"))) {
      return refusal(403, `the Host "${authority}" is foreign; use the address listened on`);
    }
    const origin = req.header("origin");
    const foreign = origin === undefined
      ? /-site$/.test(req.header("sec-fetch-site") ?? "")
      : URL.parse(origin)?.host !== authority;
    if (foreign && req.method !== "GET" && req.method !== "HEAD") {
      return refusal(403, "commands from another origin are refused");
    }
    if (token !== undefined && !sameSecret(credential(req.header("authorization")), token)) {
      // The challenge makes a browser ask for the token, which so stays out of URLs.
      const challenge = { "www-authenticate": 'Basic realm="the status token, as the password"' };
      return refusal(401, "send the token as `Authorization: Bearer TOKEN`", challenge);
    }
    await next();
  };
}

function credential(authorization = ""): string {
  const [, scheme = "", value = ""] = authorization.match(/^(bearer|basic) +(.*)$/i) ?? [];
  if (scheme.toLowerCase() !== "basic") return value;
  return Buffer.from(value, "base64").toString().replace(/^[^:]*:/, "");
}

function sameSecret(given: string, wanted: string): boolean {
  const digest = (text: string): Uint8Array => createHash("sha256").update(text).digest();
  return timingSafeEqual(digest(given), digest(wanted));
}
