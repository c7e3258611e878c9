// What `replay capacity` is asked: of which traffic, under which SLO, and within what bounds.
import { once } from "node:events";
import { fstatSync } from "node:fs";
import process from "node:process";
import type { Option } from "commander";
import { InputError } from "../../errors.ts";
import type { CellSettings } from "../../search/sweep/plan.ts";
import { type Condition, parseCondition } from "../../summary/conditions.ts";
import type { Trace } from "../../trace/trace.ts";
import { flag, group, repeatedFlag } from "../flag.ts";
import { planGenerated } from "../generated_plan.ts";
import { note, STDIN, withoutRepeats } from "../stdio.ts";
import { type CellFlags, cellSettingsOf } from "../sweep/cell_settings.ts";
import { durationUs, oneOf, positive } from "../values.ts";
import { liveFlags } from "./live.ts";
import { formatFlag, type FormatFlags } from "./output.ts";
import { scenarioFlags } from "./scenario.ts";
import { sessionFlags } from "./sessions.ts";
import { simulatorFlags } from "./simulator.ts";
import { sloFlags } from "./slo.ts";
import { attainmentFlag } from "./sweep.ts";
import { openTrace, type TraceFlags, traceFlags, traceOriginOf } from "./trace.ts";
import { type WorkloadFlags, workloadFlags } from "./workload.ts";

export type CapacityFlags = CellFlags & TraceFlags & WorkloadFlags & FormatFlags & {
  readonly search?: typeof SEARCHES[number];
  /** In microseconds, once parsed. */
  readonly budget?: number;
  readonly output?: string;
  readonly assert?: Condition[];
};

type Question = Pick<CellSettings, "sessions" | "scenario" | "slos"> & { readonly trace: Trace };

const SEARCHES = ["rate", "concurrency", "speed"] as const;
const LEAST_BUDGET_US = 5e6;
/** The requests of a made-up workload, which a search loops. */
const GENERATED_REQUESTS = 5000;
const STDIN_WAIT_MS = 2000;
/** The search sets the load and the length of each run, and needs every reply streamed and whole. */
const UNUSED_LIVE =
  /^(max-concurrency|(no-)?streaming|start-at|prewarm-duration|rtt-ms|record-itl|itl-output|unconstrained-output)$/;
const LIMITS =
  /^(max-num-seqs|max-num-batched-tokens|total-kv-blocks|block-size(-in-tokens)?|max-model-len|num-instances|routing-(policy|scorers))$/;

const ownWorkloadFlags = (): Option[] =>
  workloadFlags().filter((option) => !["rate", "concurrency"].includes(option.name()));

export function capacityFlags(): Option[] {
  const named = (options: Option[], names: RegExp): Option[] =>
    options.filter((option) => names.test(option.name()));
  return [
    ...group("Capacity", [
      ...sloFlags(),
      attainmentFlag(),
      flag("--budget <time>", "for the whole search, such as 3m (default 5m)", durationUs("s")),
      flag(
        "--max <value>",
        "send no higher load, and no larger burst than it would cause",
        positive,
      ),
      flag(
        "--search <what>",
        "the highest rate (of sessions; default), concurrency or speed",
        oneOf(SEARCHES),
      ),
      ...named(scenarioFlags(), /^(arrival|gamma-shape|seed|timeout)$/),
    ]),
    ...liveFlags().filter((option) => !UNUSED_LIVE.test(option.name())),
    ...group("Live", [flag("--model <name>", "default: the server's first")]),
    ...group(
      "Limits that you know (the others are read or probed)",
      named(simulatorFlags(), LIMITS),
    ),
    ...traceFlags(),
    ...ownWorkloadFlags(),
    ...sessionFlags(),
    ...group("Output", [
      formatFlag(),
      flag("--output <file>", "the latency profile to write (default: a new capacity-TIME.yaml)"),
      flag("--report-html <file>", "the page to write (default: beside the profile)"),
      flag("--metrics-path <file>", "also write the result here, as JSON"),
      repeatedFlag(
        "--assert <condition>",
        "exit 3 unless such as 'low>=5' or 'confirmed==1' holds",
        parseCondition,
      ),
    ]),
  ];
}

/** Gives the question for a server's context limit, which made-up lengths keep within. */
export async function questionOf(
  path: string | undefined,
  flags: CapacityFlags,
): Promise<(contextTokens: number | undefined) => Promise<Question>> {
  if (flags.budget! < LEAST_BUDGET_US) {
    throw new InputError(
      `--budget must be at least ${LEAST_BUDGET_US / 1e6}s; a few minutes are best`,
    );
  }
  const settingsFor = (trace: Trace): Question => {
    const { sessions, scenario, slos } = cellSettingsOf(flags, trace.header);
    return { trace, sessions, scenario, slos };
  };
  const lengths = ownWorkloadFlags()
    .find((option) => flags[option.attributeName() as keyof WorkloadFlags] !== undefined);
  const isNamed = (path ?? flags.traceData ?? flags.traceHeader) !== undefined;
  if (isNamed && lengths) {
    throw new InputError(`${lengths.long} makes up a workload, which the trace replaces; keep one`);
  }
  if (isNamed || (!lengths && await isPipedIn())) {
    const question = settingsFor(await openTrace(traceOriginOf(path, flags)));
    return () => Promise.resolve(question);
  }
  if (!lengths) note("no TRACE or workload flag was given, so the default lengths stand in");
  const numRequests = flags.numRequests ?? (flags.workloadSpec ? undefined : GENERATED_REQUESTS);
  const made = { ...flags, numRequests, arrival: undefined, gammaShape: undefined };
  return async (contextTokens) => {
    const { workload } = await withoutRepeats(() =>
      planGenerated({ ...made, contextTokens }, { closedLoop: true })
    );
    const sessionMode = workload.options.mode;
    const { scenario, slos } = cellSettingsOf({ ...flags, sessionMode }, workload.trace.header);
    return { trace: workload.trace, sessions: workload.options, scenario, slos };
  };
}

/** A script's stdin is often a pipe that brings nothing, and may never close. */
async function isPipedIn(): Promise<boolean> {
  if (fstatSync(STDIN).isCharacterDevice()) return false;
  const signal = AbortSignal.timeout(STDIN_WAIT_MS);
  const { stdin } = process;
  await Promise.any(["readable", "end"].map((event) => once(stdin, event, { signal }))).catch(
    () => {},
  );
  return stdin.readableLength > 0;
}
