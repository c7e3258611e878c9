// One completion request, from its sending to its outcome.
import type { Buffer } from "node:buffer";
import { BLANK } from "../trace/record.ts";
import type { Exchange, HttpClient, HttpRequest, ResponseHandler } from "../http/client.ts";
import { type HeaderList, headerValue } from "../http/parser.ts";
import { PAUSED_HEADER } from "./programs.ts";
import { ReplyReader } from "./reply_reader.ts";

/** How long a server may take to close its answer after its last event, if its connection is to be kept. */
const LINGER_MS = 1000;

export interface CompletionOptions {
  clock: { nowUs(): number };
  /** Keep the reply's text, for a follow-up. */
  keepReply?: boolean;
  /** Called once, unless the request is aborted first. */
  onSettled(): void;
}

export class Completion implements ResponseHandler {
  readonly reply: ReplyReader;
  readonly sentUs: number;
  /** How long a program scheduler says that it held the request, or BLANK. */
  pausedUs = BLANK;
  readonly #onSettled: () => void;
  #exchange: Exchange | undefined;
  #linger: ReturnType<typeof setTimeout> | undefined;
  #settled = false;

  /** Sends the request. */
  constructor(client: HttpClient, request: HttpRequest, options: CompletionOptions) {
    const { clock, keepReply, onSettled } = options;
    this.reply = new ReplyReader({ clock, keep: keepReply ? "text" : undefined });
    this.#onSettled = onSettled;
    this.sentUs = clock.nowUs();
    this.#exchange = client.request(request, this);
  }

  /** Closes the connection, which tells the server to stop generating. */
  abort(): void {
    this.#settled = true;
    this.#exchange?.abort();
    this.#exchange = undefined;
  }

  onHead(status: number, headers: HeaderList): void {
    this.reply.onHead(status, headers);
    const paused = headerValue(headers, PAUSED_HEADER) ?? "";
    if (/^\d{1,15}$/.test(paused)) this.pausedUs = Number(paused);
  }

  onData(bytes: Buffer, start: number, end: number): void {
    if (this.#settled) return;
    const { reply } = this;
    reply.onData(bytes, start, end);
    if (reply.failure) this.#exchange?.abort();
    else if (reply.done) this.#linger = setTimeout(() => this.abort(), LINGER_MS).unref();
    else return;
    this.#settle();
  }

  onEnd(): void {
    this.#close();
  }

  onError(error: Error): void {
    this.#close(error);
  }

  #close(error?: Error): void {
    clearTimeout(this.#linger);
    this.#exchange = undefined;
    if (!this.#settled) this.#settle(error);
  }

  #settle(error?: Error): void {
    this.reply.end(error);
    this.#settled = true;
    this.#onSettled();
  }
}
