// One connection of a client's pool, and the request that it carries.
import type { Buffer } from "node:buffer";
import { ResponseParser, type ResponseSink } from "./parser.ts";
import type { Route } from "./route.ts";
import type { ClientSocket, SocketListener } from "./socket.ts";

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

/** A server that had already closed a connection says so within a round trip and about this. */
const STALE_MS = 100;

/** What a connection tells its pool. */
export interface Pool {
  onBytes(connection: Connection, bytes: Buffer): void;
  onClose(connection: Connection, error?: Error): void;
  readonly open: Set<Connection>;
}

export class Connection implements SocketListener {
  readonly socket: ClientSocket;
  call: Call | undefined = undefined;
  /** When it last became idle; undefined until it has carried a response. */
  idleSinceMs: number | undefined = undefined;
  /** When its last request was written. */
  sentMs = 0;
  /** How long it took to make, which is a round trip or more. */
  setUpMs = 0;
  readonly #pool: Pool;

  constructor(route: Route, pool: Pool) {
    this.#pool = pool;
    this.socket = route.open(this);
    pool.open.add(this);
  }

  /** Whether a close now shows that the server had closed it before its request got there. */
  get isStale(): boolean {
    return this.idleSinceMs !== undefined &&
      performance.now() - this.sentMs <= STALE_MS + Math.min(this.setUpMs, 5 * STALE_MS);
  }

  onOpen(): void {
    this.setUpMs = performance.now() - this.sentMs;
  }

  onBytes(bytes: Buffer): void {
    this.#pool.onBytes(this, bytes);
  }

  onClose(error?: Error): void {
    this.#pool.onClose(this, error);
  }

  close(): void {
    this.#pool.open.delete(this);
    this.socket.destroy();
  }
}

/** It is its own parser, since each object that a token passes through costs a cache miss. */
export class Call extends ResponseParser implements Exchange {
  connection: Connection | undefined = undefined;
  /** Kept until the first byte of the answer, in case the request must be sent again. */
  bytes: Buffer | undefined;
  readonly method: string;

  constructor(method: string, bytes: Buffer, handler: ResponseHandler) {
    super(handler, method === "HEAD");
    this.method = method;
    this.bytes = bytes;
  }

  get handler(): ResponseHandler | undefined {
    return this.sink as ResponseHandler | undefined;
  }

  abort(): void {
    this.sink = undefined;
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
