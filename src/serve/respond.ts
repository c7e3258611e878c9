// Delivers a request's simulated replies to its client, as a stream or whole, with any fault that
// it has drawn.
import { REJECTIONS } from "../sim/fleet/rejections.ts";
import type { Fault } from "./faults.ts";
import type { Format, Writer } from "./formats/format.ts";
import { rejection } from "./gateway.ts";
import type { Job, Reply } from "./job.ts";
import type { ReplyListener } from "./real_time_cluster.ts";

/** Starts the generation of one reply, and returns a function that gives it up. */
export type Start = (reply: Reply, listener: ReplyListener) => () => void;

/** A request that is ready to run. */
export interface Order {
  job: Job;
  format: Format;
  start: Start;
  fault: Fault | undefined;
  /** Tells that the client has left. */
  signal: AbortSignal;
}

/** One way to answer. Only the first response that it gives counts. */
interface Delivery {
  /** Every reply has passed the gateway, so the status is known. */
  begin?(): void;
  tokens?(reply: Reply, from: number, to: number): void;
  finish(): void;
  /** Ends it with an error inside a 200. */
  fail(message: string): void;
  /** Ends it before its finish reason. */
  cut(): void;
}

type Answer = (response: Response) => void;

const ENCODER = new TextEncoder();
const STREAM_HEADERS = { "content-type": "text/event-stream", "cache-control": "no-cache" };
export const INJECTED = "injected error";

function streamed(writer: Writer, answer: Answer, giveUp: () => void): Delivery {
  let stream: ReadableStreamDefaultController<Uint8Array>;
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => void (stream = controller),
    cancel: giveUp,
  });
  const write = (text: string): void => stream.enqueue(ENCODER.encode(text));
  const end = (text: string): void => {
    write(text);
    stream.close();
  };
  const response = new Response(body, { headers: STREAM_HEADERS });
  if (writer.start) write(writer.start());
  return {
    begin: () => answer(response),
    tokens: (reply, from, to) => write(writer.tokens(reply, from, to)),
    finish: () => end(writer.finish()),
    fail: (message) => end(writer.fail(message)),
    cut: () => stream.close(),
  };
}

function whole(writer: Writer, answer: Answer, format: Format): Delivery {
  return {
    finish: () => answer(Response.json(writer.whole())),
    fail: (message) => answer(Response.json(format.errorBody(500, message))),
    cut: () => answer(Response.json({ choices: [] })),
  };
}

/** The answer to a request. Its client's leaving frees the request's places in queue and batch. */
export function respond({ job, format, start, fault, signal }: Order): Promise<Response> {
  const { promise, resolve } = Promise.withResolvers<Response>();
  const stops: (() => void)[] = [];
  const giveUp = (): void => stops.splice(0).forEach((stop) => stop());
  const writer = format.writer(job);
  const delivery = job.body.stream
    ? streamed(writer, resolve, giveUp)
    : whole(writer, resolve, format);
  let held = job.replies.length;
  let open = job.replies.length;
  for (const reply of job.replies) {
    const faultAt = reply.index === 0 && fault ? fault.atToken : Infinity;
    stops.push(start(reply, {
      onDispatch: () => void (--held === 0 && delivery.begin?.()),
      onTokens(from, to, cachedTokens): void {
        reply.cachedTokens = cachedTokens;
        if (to < faultAt) return delivery.tokens?.(reply, from, to);
        giveUp();
        delivery.begin?.();
        if (fault!.kind === "streamError") delivery.fail(INJECTED);
        else if (fault!.kind === "cut") delivery.cut();
      },
      onFinish: () => void (--open === 0 && delivery.finish()),
      onReject(why): void {
        giveUp();
        resolve(rejection(why, format));
        // A stream that has begun keeps its status, and can only tell in an event.
        delivery.fail(REJECTIONS[why]);
      },
    }));
  }
  const onLeft = (): void => {
    giveUp();
    resolve(new Response(null, { status: 499 }));
  };
  if (signal.aborted) onLeft();
  else signal.addEventListener("abort", onLeft);
  return promise;
}
