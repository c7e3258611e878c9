// A streaming HTTP/1.1 client on plain sockets. It has no cap on requests in flight and no time-out
// of its own, unlike the runtimes' `fetch`: a stream may be silent for minutes.
import { Buffer } from "node:buffer";
import { Call, Connection, type Exchange, type Pool, type ResponseHandler } from "./connection.ts";
import { type HeaderList, ProtocolError } from "./parser.ts";
import { type Route, routeTo } from "./route.ts";
import type { Trust } from "./socket.ts";

export type { Exchange, ResponseHandler };

export interface HttpRequest {
  method: string;
  /** The path and query, already encoded. */
  path: string;
  /** All but `host` and `content-length`, which the client adds. */
  headers?: Iterable<readonly [name: string, value: string]>;
  body?: Uint8Array | string;
}

export interface HttpClientOptions extends Trust {
  /** How long an unused connection is kept. Most inference servers close theirs at 5 s. */
  idleMs?: number;
  /** An egress proxy to go through. */
  proxy?: URL;
  /**
   * Whether any request is sent again if its connection proves stale at once. Otherwise only a GET
   * or a HEAD is, and the rest fail with the code `ESTALE`.
   */
  resendsAll?: boolean;
}

/** Whether a header can be sent as it is: nothing in it could end its line. */
export function isValidHeader(name: string, value: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(name) && /^[\t -~\x80-\xff]*$/.test(value);
}

/** Sends requests to one origin over a pool of kept-alive connections. */
export class HttpClient {
  readonly #route: Route;
  readonly #resendsAll: boolean;
  readonly #idleMs: number;
  readonly #open = new Set<Connection>();
  readonly #pool: Pool = {
    onBytes: this.#onBytes.bind(this),
    onClose: this.#onClose.bind(this),
    open: this.#open,
  };
  /** Oldest first. The newest is reused first, so that spare connections expire. */
  readonly #idle: Connection[] = [];
  #sweeper: ReturnType<typeof setTimeout> | undefined;
  #retries = 0;

  constructor(
    origin: URL,
    { idleMs = 3000, proxy, resendsAll = false, ...trust }: HttpClientOptions = {},
  ) {
    this.#route = routeTo(origin, trust, proxy);
    this.#resendsAll = resendsAll;
    this.#idleMs = idleMs;
  }

  /** How many requests, GETs aside, were sent again because the server had closed an idle connection. */
  get retries(): number {
    return this.#retries;
  }

  /** Starts a request. Throws a TypeError for a path or header that HTTP cannot carry. */
  request(request: HttpRequest, handler: ResponseHandler): Exchange {
    const call = new Call(request.method, this.#encode(request), handler);
    this.#send(call, this.#takeIdle() ?? this.#connect());
    return call;
  }

  /** Closes every connection, aborting what is in flight. */
  close(): void {
    clearTimeout(this.#sweeper);
    this.#sweeper = undefined;
    this.#idle.length = 0;
    for (const connection of this.#open) {
      connection.call?.abort();
      connection.close();
    }
  }

  #encode({ method, path, headers = [], body }: HttpRequest): Buffer {
    if (!/^[A-Z]+ \/[!-~]*$/.test(`${method} ${path}`)) throw new TypeError("bad method or path");
    let head = `${method} ${this.#route.pathPrefix}${path} HTTP/1.1\r\n${this.#route.headLines}`;
    for (const [name, value] of headers) {
      if (!isValidHeader(name, value)) throw new TypeError(`bad header ${JSON.stringify(name)}`);
      head += `${name}: ${value}\r\n`;
    }
    if (body === undefined) return Buffer.from(`${head}\r\n`, "latin1");
    const payload = typeof body === "string" ? Buffer.from(body) : body;
    head += `content-length: ${payload.length}\r\n\r\n`;
    return Buffer.concat([Buffer.from(head, "latin1"), payload]);
  }

  #send(call: Call, connection: Connection): void {
    call.connection = connection;
    connection.call = call;
    connection.sentMs = performance.now();
    connection.socket.write(call.bytes!);
  }

  #connect(): Connection {
    return new Connection(this.#route, this.#pool);
  }

  #onBytes(connection: Connection, bytes: Buffer): void {
    const { call } = connection;
    if (call === undefined) return this.#onClose(connection);
    call.bytes = undefined;
    try {
      call.feed(bytes);
    } catch (error) {
      if (error instanceof ProtocolError) return this.#onClose(connection, error);
      throw error;
    }
    if (!call.done || call.detach() === undefined) return;
    // An answer may come before the whole request has gone; the rest would garble the next one.
    if (call.reusable && connection.socket.writableLength === 0) this.#keep(connection);
    else connection.close();
    call.handler?.onEnd();
  }

  #onClose(connection: Connection, error?: Error): void {
    connection.close();
    const { call } = connection;
    if (call === undefined) return;
    call.detach();
    if (call.bytes !== undefined && connection.isStale) this.#onStale(call);
    else if (error === undefined && call.endsAtClose) call.handler?.onEnd();
    else {
      const when = call.bytes === undefined ? "before the answer's end" : "without an answer";
      call.handler?.onError(error ?? new Error(`the connection closed ${when}`));
    }
  }

  #onStale(call: Call): void {
    const isSafe = call.method === "GET" || call.method === "HEAD";
    if (!isSafe && !this.#resendsAll) {
      const error = new Error("the connection closed without an answer");
      return call.handler?.onError(Object.assign(error, { code: "ESTALE" }));
    }
    if (!isSafe) this.#retries++;
    this.#send(call, this.#connect());
  }

  #keep(connection: Connection): void {
    connection.idleSinceMs = performance.now();
    connection.socket.resume();
    this.#idle.push(connection);
    this.#sweeper ??= setTimeout(() => this.#sweep(), this.#idleMs);
  }

  #isFresh(connection: Connection): boolean {
    return this.#open.has(connection) && performance.now() - connection.idleSinceMs! < this.#idleMs;
  }

  #takeIdle(): Connection | undefined {
    for (let connection; (connection = this.#idle.pop()) !== undefined;) {
      if (this.#isFresh(connection)) return connection;
      connection.close();
    }
  }

  #sweep(): void {
    const fresh = this.#idle.findIndex((connection) => this.#isFresh(connection));
    for (const stale of this.#idle.splice(0, fresh < 0 ? Infinity : fresh)) stale.close();
    this.#sweeper = fresh < 0 ? undefined : setTimeout(() => this.#sweep(), this.#idleMs / 4);
  }
}

export interface TextResponse {
  status: number;
  headers: HeaderList;
  text: string;
}

/** Sends a request and collects its answer, within limits of time and size. */
export function requestText(
  client: HttpClient,
  request: HttpRequest,
  { timeoutMs = 10_000, maxBytes = 32 << 20 } = {},
): Promise<TextResponse> {
  return new Promise((resolve, reject) => {
    const parts: Buffer[] = [];
    let size = 0;
    let head = { status: 0, headers: [] as HeaderList };
    const fail = (error: Error): void => {
      clearTimeout(timer);
      exchange.abort();
      reject(error);
    };
    const exchange = client.request(request, {
      onHead: (status, headers) => head = { status, headers },
      onData(bytes, start, end): void {
        parts.push(bytes.subarray(start, end));
        size += end - start;
        if (size > maxBytes) fail(new Error(`the answer exceeds ${maxBytes} bytes`));
      },
      onEnd(): void {
        clearTimeout(timer);
        resolve({ ...head, text: Buffer.concat(parts).toString() });
      },
      onError: fail,
    });
    const timer = setTimeout(
      () => fail(new Error(`no answer in ${timeoutMs / 1000} s`)),
      timeoutMs,
    );
  });
}
