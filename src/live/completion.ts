// One completion request, from its sending to its outcome, with the times that matter.
import type { Buffer } from "node:buffer";
import type { Exchange, HttpClient, HttpRequest, ResponseHandler } from "./http_client.ts";
import type { HeaderList } from "./http_parser.ts";
import { ReplyReader } from "./reply_reader.ts";

/** How long a server may take to close its answer after [DONE], if its connection is to be kept. */
const LINGER_MS = 1000;

export interface CompletionOptions {
  clock: { nowUs(): number };
  /** Keep the reply's text, for a follow-up. */
  keepReply?: boolean;
  /** Keep the time of each generated delta. */
  keepTimes?: boolean;
  /** Called once, unless the request is aborted first. */
  onSettled(): void;
}

export class Completion implements ResponseHandler {
  readonly reply: ReplyReader;
  readonly sentUs: number;
  /** When the first generated delta came, of any kind; -1 until then. */
  firstUs = -1;
  /** When the last delta or the finish reason came; -1 until then. */
  lastUs = -1;
  readonly deltaTimesUs: number[] | undefined;
  readonly #options: CompletionOptions;
  #exchange: Exchange | undefined;
  #linger: ReturnType<typeof setTimeout> | undefined;
  #settled = false;

  /** Sends the request. */
  constructor(client: HttpClient, request: HttpRequest, options: CompletionOptions) {
    this.reply = new ReplyReader({ keep: options.keepReply });
    this.deltaTimesUs = options.keepTimes ? [] : undefined;
    this.#options = options;
    this.sentUs = options.clock.nowUs();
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
  }

  onData(bytes: Buffer): void {
    if (this.#settled) return;
    const { reply } = this;
    const { deltas, finishReason } = reply;
    reply.onData(bytes);
    this.#stamp(deltas, finishReason);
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
    const { deltas, finishReason } = this.reply;
    this.reply.end(error);
    this.#stamp(deltas, finishReason);
    this.#settled = true;
    this.#options.onSettled();
  }

  /** Notes the time of whatever the reader has gained since it stood as given. */
  #stamp(deltas: number, finishReason: string): void {
    const { reply } = this;
    if (reply.deltas === deltas && reply.finishReason === finishReason) return;
    this.lastUs = this.#options.clock.nowUs();
    if (this.firstUs < 0) this.firstUs = this.lastUs;
    for (let i = deltas; i < reply.deltas; i++) this.deltaTimesUs?.push(this.lastUs);
  }
}
