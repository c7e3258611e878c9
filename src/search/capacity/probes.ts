// Short loads, each made to show one thing about a server, and sent within a share of the budget.
import { COMPLETED, type Outcomes } from "../../engine/outcomes.ts";
import { DEFAULT_SCENARIO, type Scenario } from "../../engine/scenario.ts";
import { RunError } from "../../errors.ts";
import { type Observation, type ObservedRun, observedRun } from "../../fit/observed.ts";
import { rowsWhere } from "../../summary/figures.ts";
import { hasTimings } from "../../summary/recorded.ts";
import { commonestFailures, failedRequests } from "../../summary/summary.ts";
import { makeHeader } from "../../trace/header.ts";
import { BLANK } from "../../trace/record.ts";
import { TraceTable } from "../../trace/table.ts";
import { makeTrace } from "../../trace/trace.ts";
import { Workload } from "../../workload/workload.ts";
import type { Passage } from "./readings.ts";
import type { ProbeRecord } from "./result.ts";
import type { Subject } from "./subject.ts";

export interface Probe {
  readonly name: string;
  /** The prompt and the reply of each request. */
  readonly lengths: readonly (readonly [prompt: number, reply: number])[];
  /** Each is sent when the one before has ended. Otherwise they come as a burst. */
  readonly isSerial?: boolean;
  /** Every prompt begins with the same tokens, this many more. */
  readonly prefixTokens?: number;
  /** It is cut after this share of the budget. */
  readonly share: number;
}

export interface ProbeOutcome {
  /** Those that completed, and all that were sent. */
  readonly requests: readonly Observation[];
  readonly passages: readonly Passage[];
  readonly failed: number;
  /** The commonest cause of its failures. */
  readonly cause?: string;
}

/** Between the requests of a burst, so that they reach the server in order. */
export const BURST_GAP_US = 400;
export const SHORT_PROMPT = 16;
const LONE_REPLY = 12;
const LONE_LENGTHS = 6;
const SERIAL: Scenario["traffic"] = { kind: "concurrent", sessions: 1, rampupUs: 0 };

/** A server's first requests pay for what it sets up lazily. */
export function warmUp(): Probe {
  const lengths = [64, 256, SHORT_PROMPT].map((prompt) => [prompt, 4] as const);
  return { name: "warm-up", lengths, isSerial: true, share: 0.15 };
}

/** Twice over, from the shortest up, so that a cut or a refusal loses only the longest. */
export function lonePrompts(longest: number): Probe {
  const lengths = Array.from({ length: 2 * LONE_LENGTHS }, (_, at) => {
    const halvings = LONE_LENGTHS - 1 - at % LONE_LENGTHS;
    const prompt = halvings === LONE_LENGTHS - 1 ? SHORT_PROMPT : longest >> halvings;
    return [Math.max(SHORT_PROMPT, prompt), LONE_REPLY] as const;
  });
  return { name: "lone prompts", lengths, isSerial: true, share: 0.08 };
}

/** Enough times for each instance to have seen it. Those that keep it answer sooner. */
export function sharedPrefix(prefixTokens: number, instances: number): Probe {
  const lengths = Array.from({ length: 5 + instances }, () => [SHORT_PROMPT, 2] as const);
  return { name: "one prompt repeated", lengths, prefixTokens, isSerial: true, share: 0.03 };
}

/** @param spread Prompts differ by up to this share, so that they fill a cache at many sizes. */
export function burst(
  name: string,
  count: number,
  { prompt, reply, spread = 0 }: { prompt: number; reply: number; spread?: number },
  share: number,
): Probe {
  const lengths = Array.from({ length: count }, (_, at) => {
    const place = at * 0.618034 % 1;
    return [Math.round(prompt * (1 - spread * place)), Math.ceil(reply)] as const;
  });
  return { name, lengths, share };
}

export interface ProberOptions {
  readonly budgetUs: number;
  /** Probes and the rests after them keep below this many requests a second. */
  readonly mostRate: number;
  readonly signal?: AbortSignal;
  readonly note?: (message: string) => void;
}

/** Sends probes, and keeps what they recorded. */
export class Prober {
  readonly runs: ObservedRun[] = [];
  readonly records: ProbeRecord[] = [];
  readonly #subject: Subject;
  readonly #options: ProberOptions;

  constructor(subject: Subject, options: ProberOptions) {
    this.#subject = subject;
    this.#options = options;
  }

  /** @param isKept Whether the fit is to learn from it. */
  async send(
    { name, lengths, prefixTokens, isSerial, share }: Probe,
    isKept = true,
  ): Promise<ProbeOutcome> {
    const { budgetUs, mostRate, signal, note } = this.#options;
    if (signal?.aborted) return { requests: [], passages: [], failed: 0 };
    const table = new TraceTable(name);
    const prefix = prefixTokens && { prefixGroup: "shared", prefixTokens };
    lengths.forEach(([inputTokens, outputTokens], at) => {
      table.append({ arrivalUs: at * BURST_GAP_US, inputTokens, outputTokens, ...prefix });
    });
    const scenario = {
      ...DEFAULT_SCENARIO,
      ...(isSerial && { traffic: SERIAL }),
      horizonUs: Math.ceil(share * budgetUs),
    };
    note?.(`probing with ${lengths.length} requests: ${name}`);
    const startUs = this.#subject.nowUs();
    const workload = new Workload(makeTrace(makeHeader(), table));
    const { summary, trace } = await this.#subject.send({ workload, scenario }, signal);
    const tookUs = this.#subject.nowUs() - startUs;
    const { injected_requests: requests, completed_requests: completed } = summary;
    this.records.push({ name, requests, seconds: Number((tookUs / 1e6).toFixed(2)) });
    const restUs = Math.min(requests / mostRate * 1e6, scenario.horizonUs) - tookUs;
    if (restUs > 0) await this.#subject.rest(restUs, signal);
    const outcome = { failed: failedRequests(summary), cause: commonestFailures(summary)[0]?.[0] };
    const recorded = trace();
    if (requests === 0 || !hasTimings(recorded)) return { requests: [], passages: [], ...outcome };
    const run = { ...observedRun(recorded), isProbe: true };
    if (isSerial && run.buffered > completed / 2) {
      throw new RunError(
        `the streams of ${this.#subject.name} come whole at their end, so its first tokens and its ` +
          "steps cannot be timed; turn the gateway's buffering off, or name the server behind it",
      );
    }
    if (isKept && completed > 0) this.runs.push(run);
    return { requests: run.requests, passages: passagesOf(run.outcomes), ...outcome };
  }
}

function passagesOf({ length, sentUs, ttftUs, e2eUs, fate, promptTokens }: Outcomes): Passage[] {
  return Array.from(rowsWhere(length, (row) => sentUs.get(row) !== BLANK), (row) => ({
    sentUs: sentUs.get(row),
    firstUs: ttftUs.get(row) === BLANK ? Infinity : sentUs.get(row) + ttftUs.get(row),
    endUs: fate.get(row) === COMPLETED ? sentUs.get(row) + e2eUs.get(row) : Infinity,
    promptTokens: promptTokens.get(row),
  }));
}
