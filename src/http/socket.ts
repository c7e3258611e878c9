// A client socket on either runtime. Plain TCP under Bun uses Bun's own sockets, since node:net's
// stream layer adds a third to the CPU that a streamed token costs.
import type { Buffer } from "node:buffer";
import { connect, isIP } from "node:net";
import { connect as connectTls } from "node:tls";

export interface SocketListener {
  onBytes(bytes: Buffer): void;
  /** The peer has closed, or the connection has failed. It may be called more than once. */
  onClose(error?: Error): void;
}

export interface ClientSocket {
  /** Bytes that were written but that the system has not yet taken. */
  readonly writableLength: number;
  /** May be called before the connection is made. */
  write(bytes: Buffer): void;
  pause(): void;
  resume(): void;
  destroy(): void;
}

interface NativeSocket {
  readonly data: BunSocket;
  write(bytes: Buffer): number;
  setNoDelay(on: boolean): void;
  pause(): void;
  resume(): void;
  close(): void;
}

const BUN = (globalThis as { Bun?: { connect(options: object): Promise<unknown> } }).Bun;

class BunSocket implements ClientSocket {
  static readonly #HANDLERS = {
    open(native: NativeSocket): void {
      const socket = native.data;
      if (socket.#destroyed) return native.close();
      native.setNoDelay(true);
      socket.#native = native;
      socket.#flush();
    },
    drain: ({ data }: NativeSocket): void => data.#flush(),
    data: ({ data }: NativeSocket, bytes: Buffer): void => data.#listener.onBytes(bytes),
    close: ({ data }: NativeSocket, error?: Error): void => data.#closed(error),
    // Bun passes on what a handler threw, which is a fault of ours and must not be lost.
    error(_native: NativeSocket, error: Error): void {
      queueMicrotask(() => {
        throw error;
      });
    },
  };

  readonly #listener: SocketListener;
  readonly #unsent: Buffer[] = [];
  #native: NativeSocket | undefined;
  #destroyed = false;

  constructor(hostname: string, port: number, listener: SocketListener) {
    this.#listener = listener;
    BUN!.connect({ hostname, port, data: this, socket: BunSocket.#HANDLERS })
      .catch((error) => this.#closed(error));
  }

  get writableLength(): number {
    return this.#unsent.reduce((sum, bytes) => sum + bytes.length, 0);
  }

  write(bytes: Buffer): void {
    this.#unsent.push(bytes);
    this.#flush();
  }

  pause(): void {
    this.#native?.pause();
  }

  resume(): void {
    this.#native?.resume();
  }

  destroy(): void {
    if (this.#destroyed) return;
    this.#destroyed = true;
    this.#native?.close();
  }

  #flush(): void {
    while (this.#native && this.#unsent.length > 0) {
      const bytes = this.#unsent[0];
      const taken = this.#native.write(bytes);
      if (taken < bytes.length) return void (this.#unsent[0] = bytes.subarray(Math.max(0, taken)));
      this.#unsent.shift();
    }
  }

  #closed(error?: Error): void {
    if (!this.#destroyed) queueMicrotask(() => this.#listener.onClose(error ?? undefined));
  }
}

/** Connects to an origin. The listener hears nothing from within a call of ours. */
export function openSocket(
  origin: URL,
  ca: string | undefined,
  listener: SocketListener,
): ClientSocket {
  const secure = origin.protocol === "https:";
  const host = origin.hostname.replace(/^\[|\]$/g, "");
  const port = Number(origin.port || (secure ? 443 : 80));
  if (BUN && !secure) return new BunSocket(host, port, listener);
  const socket = secure
    ? connectTls({ host, port, ca, servername: isIP(host) ? undefined : host })
    : connect({ host, port });
  const onClose = (): void => listener.onClose();
  return socket.setNoDelay(true)
    .on("data", listener.onBytes).on("error", listener.onClose).on("end", onClose).on(
      "close",
      onClose,
    );
}
