// Serves a Hono app on either runtime. What differs between Bun and Deno in listening is here.
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { causeOf, codeOf, RunError } from "../errors.ts";

/** A Hono app, or anything else that answers requests. */
export interface App {
  fetch(request: Request): Response | Promise<Response>;
}

/** Where and how to listen. */
export interface ListenOptions {
  /** Loopback unless given. */
  host?: string;
  /** 0 takes any free port. */
  port: number;
  /** The flag that chose the port, named in the message when the port cannot be had. */
  portFlag?: string;
  /** A longer request body gets 413. */
  maxBodyBytes?: number;
  /** Hears of each such request. */
  onTooLarge?(): void;
}

/** A running server. */
export interface Listener {
  readonly port: number;
  /** Such as `http://127.0.0.1:8000`, with no slash at the end. */
  readonly url: string;
  /** Stops accepting, gives open responses `graceMs` to end, and then cuts them. */
  close(graceMs?: number): Promise<void>;
}

type Handler = (request: Request) => Response | Promise<Response>;

interface Server {
  port: number;
  drain(): Promise<void>;
  cut(): void;
}

interface BunRuntime {
  serve(options: object): { port: number; stop(cutConnections?: boolean): Promise<void> };
}

/** Holds a prompt of several million tokens. */
const DEFAULT_MAX_BODY_BYTES = 64 * 1024 * 1024;

/**
 * Starts serving. Streams never time out. When a client leaves, its request's signal aborts and
 * its response stream is cancelled.
 */
export function listen(app: App, options: ListenOptions): Listener {
  const { host = "127.0.0.1", port, maxBodyBytes = DEFAULT_MAX_BODY_BYTES } = options;
  const handler = limitBodies(app, maxBodyBytes, options.onTooLarge);
  const bun = (globalThis as { Bun?: BunRuntime }).Bun;
  let server: Server;
  try {
    server = bun ? serveOnBun(bun, handler, host, port) : serveOnDeno(handler, host, port);
  } catch (error) {
    throw new RunError(explain(error, host, port, options.portFlag ?? "--port"));
  }
  return {
    port: server.port,
    url: `http://${host.includes(":") ? `[${host}]` : host}:${server.port}`,
    async close(graceMs = 0): Promise<void> {
      if (graceMs > 0) {
        let timer;
        const expired = new Promise((resolve) => timer = setTimeout(resolve, graceMs));
        await Promise.race([server.drain(), expired]);
        clearTimeout(timer);
      }
      server.cut();
    },
  };
}

function limitBodies(app: App, maxSize: number, onTooLarge?: () => void): Handler {
  const message = `the request body is over the limit of ${maxSize} bytes`;
  const onError = (): Response => {
    onTooLarge?.();
    return Response.json({ error: { message } }, { status: 413 });
  };
  const guarded = new Hono().use(bodyLimit({ maxSize, onError }))
    .all("*", (context) => app.fetch(context.req.raw));
  return (request) => {
    // The middleware makes a stream of every body, which is slower to read than one left alone.
    const { headers } = request;
    const length = headers.has("transfer-encoding") ? null : headers.get("content-length");
    return length !== null && Number(length) <= maxSize
      ? app.fetch(request)
      : guarded.fetch(request);
  };
}

function serveOnBun(bun: BunRuntime, fetch: Handler, hostname: string, port: number): Server {
  const server = bun.serve({
    hostname,
    port,
    fetch,
    idleTimeout: 0,
    // Bun's own limit answers with no cause, so ours is the only one.
    maxRequestBodySize: Number.MAX_SAFE_INTEGER,
    development: false,
    reusePort: false,
  });
  return { port: server.port, drain: () => server.stop(), cut: () => void server.stop(true) };
}

function serveOnDeno(handler: Handler, hostname: string, port: number): Server {
  const abort = new AbortController();
  let open = 0;
  let drained: (() => void) | undefined;
  // Deno cannot cut connections once its graceful shutdown has begun, so draining is ours.
  const server = Deno.serve(
    { hostname, port, signal: abort.signal, tcpBacklog: 16_384, onListen(): void {} },
    (request, { completed }) => {
      if (drained) return new Response("the server is stopping", { status: 503 });
      const end = (): void => void (--open === 0 && drained?.());
      open++;
      completed.then(end, end);
      return handler(request);
    },
  );
  return {
    port: server.addr.port,
    drain: () => new Promise((resolve) => (drained = resolve, open === 0 && resolve())),
    cut: () => abort.abort(),
  };
}

function explain(error: unknown, host: string, port: number, flag: string): string {
  if (codeOf(error) === "EADDRINUSE" && port !== 0) {
    return `port ${port} on ${host} is in use. Stop what holds it, or choose another with ${flag}` +
      " (0 takes any free port).";
  }
  return `cannot listen on ${host}, port ${port}: ${causeOf(error)}. ` +
    `Check that the address is this machine's, or choose another port with ${flag}.`;
}
