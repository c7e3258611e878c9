import { Input, type Node } from "../../pipeline/node.ts";
import { refusal } from "../../http/guard.ts";
import type { Sample, Status } from "./status.ts";

const MAX_BROWSERS = 64;
/** An hour, at one sample a second. */
const HISTORY_SAMPLES = 3600;
/** A browser that is this many events behind misses the next ones. */
const BROWSER_BACKLOG = 16;

const encoder = new TextEncoder();
const frame = (event: string, json: string): Uint8Array =>
  encoder.encode(`event: ${event}\ndata: ${json}\n\n`);

/** Sends each status to the open event streams, and keeps the recent past for new ones. */
export class Feed implements Node {
  readonly input: Input<Status> = new Input((status) => this.#publish(status));
  readonly #browsers = new Set<ReadableStreamDefaultController<Uint8Array>>();
  /** Kept as JSON, so that opening a dashboard costs the run one join. */
  readonly #history: string[] = [];
  #lastSample?: Sample;
  #dropped = 0;
  #stopped = false;

  get browsers(): number {
    return this.#browsers.size;
  }

  /** Events that a slow browser did not get. */
  get dropped(): number {
    return this.#dropped;
  }

  /** A stream of server-sent events: `history` once, then `status`, beginning with this one. */
  open(status: Status): Response {
    if (this.browsers >= MAX_BROWSERS) {
      return refusal(503, `${MAX_BROWSERS} event streams are open; close one`);
    }
    let browser: ReadableStreamDefaultController<Uint8Array>;
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => {
        browser = controller;
        browser.enqueue(frame("history", `[${this.#history.join(",")}]`));
        browser.enqueue(frame("status", JSON.stringify(status)));
        if (this.#stopped) browser.close();
        else this.#browsers.add(browser);
      },
      cancel: () => void this.#browsers.delete(browser),
    }, { highWaterMark: BROWSER_BACKLOG });
    return new Response(body, { headers: { "content-type": "text/event-stream" } });
  }

  stop(): void {
    this.#stopped = true;
    for (const browser of this.#browsers) browser.close();
    this.#browsers.clear();
  }

  #publish(status: Status): void {
    if (status.recent !== this.#lastSample) {
      this.#lastSample = status.recent;
      if (this.#history.push(JSON.stringify(status.recent)) > HISTORY_SAMPLES) {
        this.#history.shift();
      }
    }
    if (this.browsers === 0) return;
    const event = frame("status", JSON.stringify(status));
    for (const browser of this.#browsers) {
      if (browser.desiredSize! > 0) browser.enqueue(event);
      else this.#dropped++;
    }
  }
}
