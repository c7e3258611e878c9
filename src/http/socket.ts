// A client socket on any runtime. Under Bun it is one of Bun's own, since node:net's stream layer
// adds a third to the CPU that a streamed token costs.
import type { Buffer } from "node:buffer";
import { connect, isIP, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls, type PeerCertificate } from "node:tls";

export interface SocketListener {
  /** The connection is made, and its peer verified. */
  onOpen(): void;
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

/** Where a socket leads. */
export interface Peer {
  readonly host: string;
  readonly port: number;
  /** Present for HTTPS. */
  readonly tls?: { ca?: string; servername?: string; rejectUnauthorized: boolean };
}

/** Which certificates to accept. */
export interface Trust {
  /** PEM certificates to trust instead of the system's. */
  ca?: string;
  /** The user has turned the checks off. */
  trustsAny?: boolean;
}

export function peerOf(origin: URL, { ca, trustsAny }: Trust): Peer {
  const secure = origin.protocol === "https:";
  const host = origin.hostname.replace(/^\[|\]$/g, "");
  const servername = isIP(host) ? undefined : host;
  const tls = secure ? { ca, servername, rejectUnauthorized: !trustsAny } : undefined;
  return { host, port: Number(origin.port || (secure ? 443 : 80)), tls };
}

interface NativeSocket {
  readonly data: BunSocket;
  write(bytes: Buffer): number;
  setNoDelay(on: boolean): void;
  getPeerCertificate(): PeerCertificate;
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
      if (!socket.#peer.tls) socket.#open();
    },
    // Nothing is written until the certificate has passed both checks, since a request holds a key.
    handshake(native: NativeSocket, success: boolean, unverified: Error | null): void {
      const socket = native.data;
      const error = unverified ?? (
        success
          ? checkServerIdentity(socket.#peer.host, native.getPeerCertificate())
          : new Error("the TLS handshake failed")
      );
      if (error && socket.#peer.tls!.rejectUnauthorized) socket.#closed(error);
      else socket.#open();
    },
    drain: ({ data }: NativeSocket): void => data.#flush(),
    data({ data }: NativeSocket, bytes: Buffer): void {
      if (data.#isOpen) data.#listener.onBytes(bytes);
    },
    close: ({ data }: NativeSocket, error?: Error): void => data.#closed(error),
    // Bun passes on what a handler threw, which is a fault of ours and must not be lost.
    error(_native: NativeSocket, error: Error): void {
      queueMicrotask(() => {
        throw error;
      });
    },
  };

  readonly #peer: Peer;
  readonly #listener: SocketListener;
  readonly #unsent: Buffer[] = [];
  #native: NativeSocket | undefined;
  #isOpen = false;
  #destroyed = false;

  constructor(peer: Peer, listener: SocketListener) {
    this.#peer = peer;
    this.#listener = listener;
    const { host: hostname, port, tls } = peer;
    BUN!.connect({ hostname, port, tls, data: this, socket: BunSocket.#HANDLERS })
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

  #open(): void {
    if (this.#isOpen || this.#destroyed) return;
    this.#isOpen = true;
    this.#listener.onOpen();
    this.#flush();
  }

  #flush(): void {
    while (this.#isOpen && this.#unsent.length > 0) {
      const bytes = this.#unsent[0];
      const taken = this.#native!.write(bytes);
      if (taken < bytes.length) return void (this.#unsent[0] = bytes.subarray(Math.max(0, taken)));
      this.#unsent.shift();
    }
  }

  #closed(error?: Error): void {
    if (!this.#destroyed) queueMicrotask(() => this.#listener.onClose(error ?? undefined));
  }
}

/** One of Node's sockets to a peer, over a `tunnel` that leads there if one is given. */
export function nodeSocket({ host, port, tls }: Peer, tunnel?: Socket): Socket {
  const socket = tls ? connectTls({ host, port, ...tls, socket: tunnel }) : connect({ host, port });
  return socket.setNoDelay(true);
}

export function listenTo(socket: Socket, { tls }: Peer, listener: SocketListener): Socket {
  const onClose = (): void => listener.onClose();
  return socket.on(tls ? "secureConnect" : "connect", () => listener.onOpen())
    .on("data", (bytes: Buffer) => listener.onBytes(bytes))
    .on("error", (error) => listener.onClose(error))
    .on("end", onClose)
    .on("close", onClose);
}

/** Connects to a peer. The listener hears nothing from within a call of ours. */
export function openSocket(peer: Peer, listener: SocketListener): ClientSocket {
  return BUN ? new BunSocket(peer, listener) : listenTo(nodeSocket(peer), peer, listener);
}
