// Writes the HTTP request for a request of the engine, and keeps what its follow-ups will need.
import type { Request } from "../engine/session.ts";
import { BLANK } from "../trace/record.ts";
import type { Workload } from "../workload/workload.ts";
import type { Servers } from "./connect.ts";
import { requestBody } from "./dialects.ts";
import type { Endpoint } from "./endpoint.ts";
import type { HttpRequest } from "../http/client.ts";
import type { HeaderList } from "../http/parser.ts";
import type { Prompt } from "./prompt.ts";

/** A request ready to be sent. */
export interface Composed {
  readonly http: HttpRequest;
  readonly prompt: Prompt;
  readonly model: string;
  readonly streaming: boolean;
  readonly xRequestId: string;
  /** Whether a later round will carry its reply. */
  readonly hasFollowUps: boolean;
}

/** A name from a trace may hold anything; a header may not. */
function headerText(text: string): string {
  return /^[ -~]*$/.test(text) ? text : encodeURIComponent(text.toWellFormed());
}

/** Leaves a margin, since a server refuses a limit that would not fit. */
function roomAfter({ expectedTokens }: Prompt, maxModelLen?: number): number | undefined {
  return maxModelLen && Math.max(1, Math.floor(maxModelLen - 1.02 * expectedTokens - 16));
}

export class Composer {
  readonly #servers: Servers;
  /** By slot: how many rounds take their history from it. */
  readonly #followUps: Int32Array;
  /** A prompt is dropped once its last follow-up is built, or with its session. */
  readonly #kept = new WeakMap<Request, { prompt: Prompt; followUps: number }>();

  constructor(servers: Servers, { prompts, trace: { sessions } }: Workload) {
    this.#servers = servers;
    this.#followUps = new Int32Array(prompts.promptTokens.length);
    for (let session = 0; session < sessions.count; session++) {
      const first = sessions.first[session];
      for (let slot = first; slot < sessions.first[session + 1]; slot++) {
        const round = prompts.historyRound.get(slot);
        if (round !== BLANK) this.#followUps[first + round]++;
      }
    }
  }

  compose(request: Request, endpoint: Endpoint): Composed {
    const { options, otherModels, prompts } = this.#servers;
    const { session: { columns }, row, sessionId, outputTokens } = request;
    const prompt = this.#promptOf(request);
    const model = otherModels.has(request.model) ? request.model : this.#servers.model.id;
    const streaming = options.style.streaming ?? columns.streaming.get(row) === 1;
    // A row without one would otherwise be the most urgent of all to vLLM, and the least to SGLang.
    const hasPriority = columns.sloClass.used || columns.priority.used;
    const body = requestBody({ ...options.style, streaming }, {
      model,
      prompt: prompts.render(prompt),
      outputTokens,
      roomTokens: roomAfter(prompt, this.#servers.model.maxModelLen),
      priority: hasPriority ? request.priority : undefined,
      fields: options.sessionField && sessionId ? { [options.sessionField]: sessionId } : undefined,
    });
    const xRequestId = crypto.randomUUID();
    const http = endpoint.completion(body, this.#headersOf(request, xRequestId));
    const hasFollowUps = this.#followUps[request.slot] > 0;
    return { http, prompt, model, streaming, xRequestId, hasFollowUps };
  }

  #headersOf(request: Request, xRequestId: string): HeaderList {
    const targetMs = Math.ceil(request.session.columns.sloTargetUs.get(request.row) / 1000);
    const headers: HeaderList = [
      ["x-request-id", xRequestId],
      ["x-gateway-inference-objective", request.sloClass],
      ["x-gateway-inference-fairness-id", request.tenant],
      ["x-slo-ttft-ms", targetMs > 0 ? String(targetMs) : ""],
      [this.#servers.options.sessionHeader ?? "", request.sessionId],
    ];
    return headers.filter(([name, value]) => name && value)
      .map(([name, value]) => [name, headerText(value)]);
  }

  #promptOf(request: Request): Prompt {
    const { promptTokens, outputTokens, history, historyTokens } = request;
    const parent = history && this.#kept.get(history);
    if (parent && --parent.followUps === 0) this.#kept.delete(history!);
    const prompt = this.#servers.prompts.build({
      promptTokens,
      outputTokens,
      segments: request.segments(),
      history: parent && { parent: parent.prompt, tokens: historyTokens },
    });
    const followUps = this.#followUps[request.slot];
    if (followUps > 0) this.#kept.set(request, { prompt, followUps });
    return prompt;
  }
}
