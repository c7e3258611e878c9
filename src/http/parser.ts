// An incremental parser of one HTTP/1.1 response. It is ours because node:http holds more than
// twice the memory for each open stream as a plain socket does.
import { Buffer } from "node:buffer";

/** Header names in lower case, each with its value, in the order received. */
export type HeaderList = [name: string, value: string][];

/** Receives the parts of a response, the body with its chunked framing removed. */
export interface ResponseSink {
  onHead(status: number, headers: HeaderList): void;
  /** The body goes on with `bytes` from `start` up to `end`; cutting them out has a cost. */
  onData(bytes: Buffer, start: number, end: number): void;
}

/** The peer's bytes are not HTTP/1.1. */
export class ProtocolError extends Error {
  override readonly name = "ProtocolError";
}

/** The first value of a header, whose name must be given in lower case. */
export function headerValue(headers: HeaderList, name: string): string | undefined {
  return headers.find((header) => header[0] === name)?.[1];
}

const MAX_HEAD_BYTES = 64 * 1024;
const MAX_CHUNK_BYTES = 2 ** 40;
const LF = 10;
const CR = 13;

type State = "head" | "size" | "size-end" | "data" | "data-end" | "trailer" | "to-close" | "done";

function hexDigit(byte: number): number {
  if (byte >= 48 && byte <= 57) return byte - 48;
  const letter = byte | 32;
  return letter >= 97 && letter <= 102 ? letter - 87 : -1;
}

/** Parses one response from bytes that may be cut anywhere. */
export class ResponseParser {
  /** Undefined once nobody listens. */
  protected sink: ResponseSink | undefined;
  readonly #bodiless: boolean;
  #state: State = "head";
  #head = "";
  #chunked = false;
  #keepAlive = false;
  /** Bytes left of the body or of the current chunk. */
  #left = 0;
  /** Bytes seen of the current framing line. */
  #lineBytes = 0;

  /** `bodiless` is for the answer to HEAD, whose headers describe a body that never comes. */
  constructor(sink: ResponseSink, bodiless = false) {
    this.sink = sink;
    this.#bodiless = bodiless;
  }

  get done(): boolean {
    return this.#state === "done";
  }

  /** Whether the connection may carry another request. */
  get reusable(): boolean {
    return this.done && this.#keepAlive;
  }

  /** Whether the body has no length, so that the connection's close is its proper end. */
  get endsAtClose(): boolean {
    return this.#state === "to-close";
  }

  /** Consumes bytes; throws ProtocolError. */
  feed(bytes: Buffer): void {
    if (this.#state === "size" && this.#lineBytes === 0 && this.#readLoneChunk(bytes)) return;
    let at = 0;
    while (at < bytes.length) {
      switch (this.#state) {
        case "data": {
          const end = Math.min(bytes.length, at + this.#left);
          this.#left -= end - at;
          if (this.#left === 0) this.#state = this.#chunked ? "data-end" : "done";
          this.sink?.onData(bytes, at, end);
          at = end;
          break;
        }
        case "head":
          at = this.#readHead(bytes, at);
          break;
        case "to-close":
          return this.sink?.onData(bytes, at, bytes.length);
        case "done":
          this.#keepAlive = false;
          return;
        default:
          this.#readFraming(bytes[at++]);
      }
    }
  }

  /** Nearly every read of a stream is one whole chunk, which needs no change of state. */
  #readLoneChunk(bytes: Buffer): boolean {
    const { length } = bytes;
    let size = 0;
    let at = 0;
    for (let digit; at < 4 && (digit = hexDigit(bytes[at])) >= 0; at++) size = size * 16 + digit;
    const isWhole = size > 0 && length === at + size + 4 && bytes[at] === CR &&
      bytes[at + 1] === LF && bytes[length - 2] === CR && bytes[length - 1] === LF;
    if (isWhole) this.sink?.onData(bytes, at + 2, length - 2);
    return isWhole;
  }

  #readFraming(byte: number): void {
    if (this.#state === "size") {
      const digit = hexDigit(byte);
      if (digit >= 0 && this.#left < MAX_CHUNK_BYTES && ++this.#lineBytes < MAX_HEAD_BYTES) {
        this.#left = this.#left * 16 + digit;
        return;
      }
      if (digit >= 0 || this.#lineBytes === 0) throw new ProtocolError("bad chunk size");
      this.#state = "size-end";
    }
    if (byte === CR) return;
    if (byte !== LF) {
      if (this.#state === "data-end") throw new ProtocolError("a chunk is longer than its size");
      if (++this.#lineBytes > MAX_HEAD_BYTES) throw new ProtocolError("chunk framing is too long");
      return;
    }
    if (this.#state === "size-end") this.#state = this.#left > 0 ? "data" : "trailer";
    else if (this.#state === "data-end") this.#state = "size";
    else if (this.#lineBytes === 0) this.#state = "done";
    this.#lineBytes = 0;
  }

  #readHead(bytes: Buffer, at: number): number {
    const known = this.#head.length;
    const text = this.#head + bytes.toString("latin1", at, at + MAX_HEAD_BYTES);
    if (!"HTTP/1.".startsWith(text.slice(0, 7))) throw new ProtocolError("the answer is not HTTP");
    const blank = /\r?\n\r?\n/.exec(text);
    if (blank === null) {
      if (text.length >= MAX_HEAD_BYTES) throw new ProtocolError("the headers exceed 64 KiB");
      this.#head = text;
      return bytes.length;
    }
    this.#head = "";
    // A line that begins with white space goes on with the header before it.
    this.#startBody(text.slice(0, blank.index).replace(/\r?\n[ \t]+/g, " ").split(/\r?\n/));
    return at + blank.index + blank[0].length - known;
  }

  #startBody([statusLine, ...lines]: string[]): void {
    const match = /^HTTP\/1\.([01]) ([1-5]\d\d)\b/.exec(statusLine);
    if (match === null) throw new ProtocolError("bad status line");
    const status = Number(match[2]);
    if (status < 200) return;

    const headers = lines.map((line): [string, string] => {
      const colon = line.indexOf(":");
      if (colon < 1) throw new ProtocolError("bad header line");
      return [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
    });
    const length = headerValue(headers, "content-length");
    this.#keepAlive = match[1] === "1" &&
      !headers.some(([name, value]) => name === "connection" && /close/i.test(value));
    this.#chunked = /chunked/i.test(headerValue(headers, "transfer-encoding") ?? "");
    if (this.#bodiless || status === 204 || status === 304) this.#state = "done";
    else if (this.#chunked) this.#state = "size";
    else if (length === undefined) this.#state = "to-close";
    else if (!/^\d{1,15}$/.test(length)) throw new ProtocolError("bad content-length");
    else {
      this.#left = Number(length);
      this.#state = this.#left > 0 ? "data" : "done";
    }
    this.sink?.onHead(status, headers);
  }
}
