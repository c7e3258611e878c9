// A streaming HTTP/1.1 client on plain sockets. It has no cap on requests in flight and no time-out
// of its own, unlike the runtimes' `fetch`: a stream may be silent for minutes.
import { Buffer } from "node:buffer";
import { type HeaderList, ProtocolError, ResponseParser, type ResponseSink } from "./parser.ts";
import { type ClientSocket, openSocket } from "./socket.ts";

export interface HttpRequest {
  method: string;
  /** The path and query, already encoded. */
  path: string;
  /** All but `host` and `content-length`, which the client adds. */
  headers?: Iterable<readonly [name: string, value: string]>;
  body?: Uint8Array | string;
}

/** Gets exactly one of `onEnd` and `onError`, never from within `request`, unless aborted first. */
export interface ResponseHandler extends ResponseSink {
  onEnd(): void;
  onError(error: Error): void;
}

/** A request in flight. */
export interface Exchange {
  /** Closes the connection; the handler hears nothing more. */
  abort(): void;
  /** Stops reading from the server, for a consumer that cannot keep up. */
  pause(): void;
  resume(): void;
}

export interface HttpClientOptions {
  /** PEM certificates to trust instead of the system's. */
  ca?: string;
  /** How long an unused connection is kept. Most inference servers close theirs at 5 s. */
  idleMs?: number;
}

interface Connection {
  readonly socket: ClientSocket;
  close(): void;
  call: Call | undefined;
  /** When it last became idle; undefined until it has carried a response. */
  idleSinceMs: number | undefined;
}

class Call implements Exchange, ResponseSink {
  connection: Connection | undefined;
  handler: ResponseHandler | undefined;
  /** Kept until the first byte of the answer, in case the request must be sent again. */
  bytes: Buffer | undefined;
  readonly parser: ResponseParser;

  constructor(bytes: Buffer, handler: ResponseHandler, bodiless: boolean) {
    this.bytes = bytes;
    this.handler = handler;
    this.parser = new ResponseParser(this, bodiless);
  }

  onHead(status: number, headers: HeaderList): void {
    this.handler?.onHead(status, headers);
  }

  onData(bytes: Buffer, start: number, end: number): void {
    this.handler?.onData(bytes, start, end);
  }

  abort(): void {
    this.handler = undefined;
    this.detach()?.close();
  }

  pause(): void {
    this.connection?.socket.pause();
  }

  resume(): void {
    this.connection?.socket.resume();
  }

  detach(): Connection | undefined {
    const { connection } = this;
    if (connection) connection.call = undefined;
    this.connection = undefined;
    return connection;
  }
}

/** Whether a header can be sent as it is: nothing in it could end its line. */
export function isValidHeader(name: string, value: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(name) && /^[\t -~\x80-\xff]*$/.test(value);
}

/** Sends requests to one origin over a pool of kept-alive connections. */
export class HttpClient {
  readonly #origin: URL;
  readonly #ca: string | undefined;
  readonly #idleMs: number;
  readonly #open = new Set<Connection>();
  /** Oldest first. The newest is reused first, so that spare connections expire. */
  readonly #idle: Connection[] = [];
  #sweeper: ReturnType<typeof setTimeout> | undefined;
  #retries = 0;

  constructor(origin: URL, { ca, idleMs = 3000 }: HttpClientOptions = {}) {
    this.#origin = origin;
    this.#ca = ca;
    this.#idleMs = idleMs;
  }

  /** How many requests were sent again because the server had closed an idle connection. */
  get retries(): number {
    return this.#retries;
  }

  /** Starts a request. Throws a TypeError for a path or header that HTTP cannot carry. */
  request(request: HttpRequest, handler: ResponseHandler): Exchange {
    const call = new Call(this.#encode(request), handler, request.method === "HEAD");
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
    let head = `${method} ${path} HTTP/1.1\r\nhost: ${this.#origin.host}\r\n`;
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
    connection.socket.write(call.bytes!);
  }

  #connect(): Connection {
    const socket = openSocket(this.#origin, this.#ca, {
      onBytes: (bytes) => this.#onBytes(connection, bytes),
      onClose: (error) => this.#onClose(connection, error),
    });
    const close = (): void => {
      this.#open.delete(connection);
      socket.destroy();
    };
    const connection: Connection = { socket, close, call: undefined, idleSinceMs: undefined };
    this.#open.add(connection);
    return connection;
  }

  #onBytes(connection: Connection, bytes: Buffer): void {
    const { call } = connection;
    if (call === undefined) return this.#onClose(connection);
    call.bytes = undefined;
    try {
      call.parser.feed(bytes);
    } catch (error) {
      if (error instanceof ProtocolError) return this.#onClose(connection, error);
      throw error;
    }
    if (!call.parser.done || call.detach() === undefined) return;
    // An answer may come before the whole request has gone; the rest would garble the next one.
    if (call.parser.reusable && connection.socket.writableLength === 0) this.#keep(connection);
    else connection.close();
    call.handler?.onEnd();
  }

  #onClose(connection: Connection, error?: Error): void {
    connection.close();
    const { call } = connection;
    if (call === undefined) return;
    call.detach();
    if (call.bytes !== undefined && connection.idleSinceMs !== undefined) {
      this.#retries++;
      this.#send(call, this.#connect());
    } else if (error === undefined && call.parser.endsAtClose) call.handler?.onEnd();
    else {
      const when = call.bytes === undefined ? "before the answer's end" : "without an answer";
      call.handler?.onError(error ?? new Error(`the connection closed ${when}`));
    }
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
