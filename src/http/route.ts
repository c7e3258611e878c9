// How requests get to an origin: directly, or through an egress proxy.
import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import { ResponseParser } from "./parser.ts";
import {
  type ClientSocket,
  listenTo,
  nodeSocket,
  openSocket,
  type Peer,
  peerOf,
  type SocketListener,
  type Trust,
} from "./socket.ts";

export interface Route {
  /** What goes before each request's path. */
  readonly pathPrefix: string;
  /** Header lines that each request carries. */
  readonly headLines: string;
  open(listener: SocketListener): ClientSocket;
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The user and password in a proxy's URL, as HTTP's basic scheme carries them; "" without any. */
export function proxyCredentials({ username, password }: URL): string {
  if (!username && !password) return "";
  return Buffer.from(`${decoded(username)}:${decoded(password)}`).toString("base64");
}

/** A proxy is handed plain requests whole, and is asked for a tunnel for HTTPS. */
export function routeTo(origin: URL, trust: Trust, proxy?: URL): Route {
  const peer = peerOf(origin, trust);
  const host = `host: ${origin.host}\r\n`;
  if (!proxy) return { pathPrefix: "", headLines: host, open: (to) => openSocket(peer, to) };
  const hop = peerOf(proxy, trust);
  const credentials = proxyCredentials(proxy);
  const key = credentials && `proxy-authorization: Basic ${credentials}\r\n`;
  if (!peer.tls) {
    return { pathPrefix: origin.origin, headLines: host + key, open: (to) => openSocket(hop, to) };
  }
  const target = `${origin.hostname}:${peer.port}`;
  const request = `CONNECT ${target} HTTP/1.1\r\nhost: ${target}\r\n${key}\r\n`;
  return { pathPrefix: "", headLines: host, open: (to) => new Tunnel(hop, request, peer, to) };
}

/** A TLS connection to a peer, inside one to a proxy. */
class Tunnel implements ClientSocket {
  readonly #outer: Socket;
  #inner: Socket | undefined;
  #unsent: Buffer[] = [];

  constructor(hop: Peer, request: string, peer: Peer, listener: SocketListener) {
    const outer = this.#outer = nodeSocket(hop);
    const onHead = (status: number): void => {
      outer.off("data", onData);
      if (status >= 300) throw new Error(`the proxy refused a tunnel with HTTP ${status}`);
      this.#inner = listenTo(nodeSocket(peer, outer), peer, listener);
      for (const bytes of this.#unsent.splice(0)) this.#inner.write(bytes);
    };
    const parser = new ResponseParser({ onHead, onData: () => {} }, true);
    const onData = (bytes: Buffer): void => {
      try {
        parser.feed(bytes);
      } catch (error) {
        listener.onClose(error as Error);
      }
    };
    outer.on("data", onData).on("error", (error) => listener.onClose(error))
      .on("close", () => this.#inner ?? listener.onClose(new Error("the proxy hung up")));
    outer.write(request);
  }

  get writableLength(): number {
    return this.#inner?.writableLength ?? this.#unsent.length;
  }

  write(bytes: Buffer): void {
    if (this.#inner) this.#inner.write(bytes);
    else this.#unsent.push(bytes);
  }

  pause(): void {
    this.#inner?.pause();
  }

  resume(): void {
    this.#inner?.resume();
  }

  destroy(): void {
    this.#inner?.destroy();
    this.#outer.destroy();
  }
}
