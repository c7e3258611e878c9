// Delivers a request's simulated replies to its client, as a stream or whole, with any fault that
// it has drawn.
import type { Fault } from "./faults.ts";
import type { Format, Writer } from "./formats/format.ts";
import type { Job, Reply } from "./job.ts";
import type { ReplyListener } from "./real_time_cluster.ts";

/** Starts the generation of one reply, and returns a function that gives it up. */
export type Start = (reply: Reply, listener: ReplyListener) => () => void;

/** Hears of a request's progress. */
interface Delivery {
  tokens?(reply: Reply, from: number, to: number): void;
  finish(): void;
  strike(kind: Fault["kind"]): void;
}

/** A request that is ready to run. */
export interface Order {
  job: Job;
  format: Format;
  start: Start;
  fault: Fault | undefined;
  /** Tells that the client has left. */
  signal: AbortSignal;
}

const ENCODER = new TextEncoder();
const STREAM_HEADERS = { "content-type": "text/event-stream", "cache-control": "no-cache" };
export const INJECTED = "injected error";

/** Runs all the replies, of which the first meets the fault. Returns what gives them up. */
function generate({ job, start, fault }: Order, delivery: Delivery): () => void {
  let open = job.replies.length;
  const giveUp = (): void => stops.forEach((stop) => stop());
  const stops = job.replies.map((reply) => {
    const faultAt = reply.index === 0 && fault ? fault.atToken : Infinity;
    return start(reply, {
      onTokens(from, to, cachedTokens): void {
        reply.cachedTokens = cachedTokens;
        if (to < faultAt) return delivery.tokens?.(reply, from, to);
        giveUp();
        delivery.strike(fault!.kind);
      },
      onFinish: () => void (--open === 0 && delivery.finish()),
    });
  });
  return giveUp;
}

function streamed(order: Order, writer: Writer): Response {
  let giveUp: () => void;
  const body = new ReadableStream<Uint8Array>({
    start(controller): void {
      const write = (text: string): void => controller.enqueue(ENCODER.encode(text));
      if (writer.start) write(writer.start());
      giveUp = generate(order, {
        tokens: (reply, from, to) => write(writer.tokens(reply, from, to)),
        finish(): void {
          write(writer.finish());
          controller.close();
        },
        strike(kind): void {
          if (kind === "streamError") write(writer.fail(INJECTED));
          if (kind !== "stall") controller.close();
        },
      });
    },
    cancel: () => giveUp(),
  });
  return new Response(body, { headers: STREAM_HEADERS });
}

function whole(order: Order, writer: Writer): Promise<Response> {
  return new Promise((resolve) => {
    const giveUp = generate(order, {
      finish: () => resolve(Response.json(writer.whole())),
      strike(kind): void {
        if (kind === "streamError") resolve(Response.json(order.format.errorBody(500, INJECTED)));
        else if (kind === "cut") resolve(Response.json({ choices: [] }));
      },
    });
    const onLeft = (): void => {
      giveUp();
      resolve(new Response(null, { status: 499 }));
    };
    if (order.signal.aborted) onLeft();
    else order.signal.addEventListener("abort", onLeft);
  });
}

/** The answer to a request. Its client's leaving frees the request's places in the batch. */
export function respond(order: Order): Response | Promise<Response> {
  const writer = order.format.writer(order.job);
  return order.job.body.stream ? streamed(order, writer) : whole(order, writer);
}
