// Carries one request to a backend and its answer back, byte for byte and at the client's pace.
import type { Buffer } from "node:buffer";
import { causeOf, codeOf } from "../errors.ts";
import type { HeaderList } from "../http/parser.ts";
import type { Upstream } from "./upstream.ts";
import type { UsageFilter } from "./usage_filter.ts";

/** Headers that concern one connection, or that each side sets for itself. */
const NOT_FORWARDED = new Set([
  "connection",
  "content-length",
  "expect",
  "host",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
]);
const BODILESS_STATUSES = new Set([204, 205, 304]);
/** With this much waiting for a slow client, the backend is no longer read. */
const BUFFER = { highWaterMark: 64 * 1024, size: (bytes: Uint8Array): number => bytes.length };

/** The longest that the filter may hold an event back. A server sends the next one at once. */
const HOLD_MS = 50;

/** `broken` is the backend's doing, `left` the client's, and `stopped` the proxy's own. */
export type RelayEnd = "done" | "broken" | "left" | "stopped";

/** Watches an answer as it passes. */
export interface Observer {
  /** What the bytes go through on their way to the client, if anything. */
  readonly filter?: UsageFilter;
  data?(read: Buffer, start: number, end: number): void;
  head?(status: number, headers: HeaderList): void;
  end(how: RelayEnd): void;
}

/** An error of the proxy's own, in the shape that OpenAI clients read. */
export function errorResponse(status: number, message: string): Response {
  const type = status < 500 ? "invalid_request_error" : "proxy_error";
  return Response.json({ error: { message, type, code: status } }, { status });
}

/** The headers that travel on. */
export function endToEnd(headers: Iterable<[string, string]>): HeaderList {
  const all = [...headers];
  const listed = all.filter(([name]) => name === "connection")
    .flatMap(([, value]) => value.toLowerCase().split(",")).map((name) => name.trim());
  return all.filter(([name]) => !NOT_FORWARDED.has(name) && !listed.includes(name));
}

/** What to send in the name of a client's request. */
export interface Outgoing {
  request: Request;
  headers: HeaderList;
  body: Uint8Array | undefined;
}

/**
 * Resolves when the answer's head has come; its body then streams. Throws TypeError for
 * a request that HTTP/1.1 cannot carry. A request that may have reached the backend is never sent
 * again: its client gets 502 once `onSilence` has looked into the backend's health.
 */
export function relay(
  upstream: Upstream,
  outgoing: Outgoing,
  observer: Observer,
  onSilence: () => Promise<void>,
): Promise<Response> {
  const { request: { method, url, signal }, headers, body } = outgoing;
  const path = upstream.paths.of(url.slice(url.indexOf("/", "https://".length)));
  const { promise, resolve } = Promise.withResolvers<Response>();
  let stream: ReadableStreamDefaultController<Uint8Array> | undefined;
  let answered = false;
  let broken = false;
  let over = false;
  let hold: ReturnType<typeof setTimeout> | undefined;
  const end = (how: RelayEnd): void => {
    if (over) return;
    over = true;
    clearTimeout(hold);
    signal.removeEventListener("abort", leave);
    observer.end(how);
  };
  const leave = (): void => {
    exchange.abort();
    end("left");
    resolve(errorResponse(499, "the client closed the connection"));
  };
  const pass = (bytes: Buffer | undefined): void => {
    if (stream && bytes?.length) stream.enqueue(bytes);
  };
  const pull = (): void => {
    if (!broken) exchange.resume();
    // An orderly end would pass a broken answer off as whole. An error discards what is queued, so
    // it comes last, and it has no reason, which the runtime would print with a stack trace.
    else if (stream?.desiredSize === BUFFER.highWaterMark) stream.error();
  };
  const exchange = upstream.client.request({ method, path, headers, body }, {
    onHead(status, received): void {
      answered = true;
      observer.head?.(status, received);
      const source: UnderlyingDefaultSource<Uint8Array> = {
        start: (controller) => void (stream = controller),
        pull,
        cancel: leave,
      };
      const bodiless = method === "HEAD" || BODILESS_STATUSES.has(status);
      const init = { status, headers: endToEnd(received) };
      resolve(new Response(bodiless ? null : new ReadableStream(source, BUFFER), init));
    },
    onData(received, start, end): void {
      const bytes = received.subarray(start, end);
      const { filter } = observer;
      observer.data?.(received, start, end);
      pass(filter?.push(bytes) ?? bytes);
      if (filter?.isHolding) {
        hold ??= setTimeout(() => (hold = undefined, pass(filter.release())), HOLD_MS);
      }
      if (stream && stream.desiredSize! <= 0) exchange.pause();
    },
    onEnd(): void {
      pass(observer.filter?.flush());
      end("done");
      stream?.close();
    },
    async onError(error): Promise<void> {
      pass(observer.filter?.release());
      end("broken");
      broken = true;
      pull();
      // A kept connection that the backend had already closed says nothing of its health.
      if (!answered && codeOf(error) !== "ESTALE") await onSilence();
      resolve(errorResponse(502, `backend ${upstream.name} did not answer: ${causeOf(error)}`));
    },
  });
  if (signal.aborted) leave();
  else signal.addEventListener("abort", leave);
  return promise;
}
