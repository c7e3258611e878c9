// Delivers a simulated reply to its client, as a stream or whole, with any fault it has drawn.
import { type Answer, errorBody, sse } from "./answer.ts";
import type { Fault } from "./faults.ts";
import type { ReplyListener } from "./real_time_cluster.ts";

/** Starts the generation, and returns a function that gives it up. */
export type Start = (listener: ReplyListener) => () => void;

const ENCODER = new TextEncoder();
const INJECTED = errorBody(500, "injected error");

/** A stream of events. Its client's leaving frees the request's place in the batch. */
export function streamResponse(answer: Answer, start: Start, fault?: Fault): Response {
  let giveUp: () => void;
  const body = new ReadableStream<Uint8Array>({
    start(controller): void {
      const write = (text: string): void => controller.enqueue(ENCODER.encode(text));
      giveUp = start({
        onToken(count, cachedTokens): void {
          answer.cachedTokens = cachedTokens;
          if (count !== fault?.atToken) return write(answer.token(count));
          giveUp();
          if (fault.kind === "streamError") write(sse(INJECTED) + sse("[DONE]"));
          if (fault.kind !== "stall") controller.close();
        },
        onFinish(): void {
          write(answer.finish());
          controller.close();
        },
      });
    },
    cancel: () => giveUp(),
  });
  const headers = { "content-type": "text/event-stream", "cache-control": "no-cache" };
  return new Response(body, { headers });
}

/** One JSON body, once the reply is complete. `signal` tells that the client has left. */
export function wholeResponse(
  answer: Answer,
  start: Start,
  signal: AbortSignal,
  fault?: Fault,
): Promise<Response> {
  return new Promise((resolve) => {
    const giveUp = start({
      onToken(count, cachedTokens): void {
        answer.cachedTokens = cachedTokens;
        if (count !== fault?.atToken) return;
        giveUp();
        if (fault.kind === "streamError") resolve(Response.json(INJECTED));
        else if (fault.kind === "cut") resolve(Response.json({ choices: [] }));
      },
      onFinish: () => resolve(Response.json(answer.whole())),
    });
    const onLeft = (): void => {
      giveUp();
      resolve(new Response(null, { status: 499 }));
    };
    if (signal.aborted) onLeft();
    else signal.addEventListener("abort", onLeft);
  });
}
