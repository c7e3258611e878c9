import type { Command } from "commander";
import { InputError } from "../../errors.ts";
import { contextLimit } from "../../live/connect.ts";
import { LENGTH_TOLERANCE_TOKENS } from "../../live/tally.ts";
import { rowsOver } from "../../run/live.ts";
import type { RunPlan } from "../../run/plan.ts";
import { defineCommand } from "../command.ts";
import { flag, group, refuseTogether, refuseWithout } from "../flag.ts";
import { type LiveFlags, liveFlags, serverOptionsOf } from "../flags/live.ts";
import { type OutputFlags, outputFlags } from "../flags/output.ts";
import { routingFlags } from "../flags/routing.ts";
import { scenarioFlags } from "../flags/scenario.ts";
import { sessionFlags } from "../flags/sessions.ts";
import { shardFlag } from "../flags/shard.ts";
import { workloadFlags } from "../flags/workload.ts";
import { type GeneratedFlags, planGenerated } from "../generated_plan.ts";
import type { TracePaths } from "../../run/files.ts";
import { runLive } from "../run_live.ts";
import { note, withoutRepeats } from "../stdio.ts";
import { wholeIn } from "../values.ts";

type Flags = GeneratedFlags & LiveFlags & OutputFlags & {
  readonly traceHeader?: string;
  readonly traceData?: string;
  readonly warmupRequests?: number;
};

export function command(): Command {
  return defineCommand<Flags>({
    name: "observe",
    description: "Drive a live server with a made-up workload, and record a trace.",
    flags: [
      ...liveFlags(),
      ...group("Live", [flag("--model <name>", "default: the server's first"), ...routingFlags()]),
      ...workloadFlags(),
      ...group("Workload", [
        flag(
          "--warmup-requests <n>",
          "leave the first n sent out of the trace and the summary",
          wholeIn(0),
        ),
      ]),
      ...sessionFlags(),
      ...scenarioFlags(),
      shardFlag().helpGroup("Run:"),
      ...outputFlags(),
      ...group("Output", [
        flag("--trace-header <file>", "with --trace-data, names the pair as BLIS does"),
        flag("--trace-data <file>", "the trace's CSV"),
      ]),
    ],
    notes: "Here sessions run closed loop unless --session-mode says otherwise. --duration and\n" +
      "--horizon lift the default of 100 requests; at that time sending stops, and what is in\n" +
      "flight is let end.",
    examples: [
      "replay observe --server-url http://127.0.0.1:8000 --rate 5 --duration 2m --trace-output seen",
      "replay observe --server-url http://127.0.0.1:8000 --concurrency 16 --workload chatbot \\",
      "  --num-requests 500 --warmup-requests 32 --trace-output seen",
    ],
    async run(_args, flags): Promise<void> {
      const { warmupRequests } = flags;
      const trace = pairOf(flags);
      // BLIS takes 0 for "not given".
      const horizon = flags.horizon || undefined;
      const stopAtUs = horizon ?? flags.duration;
      const plan = await planWithinContext({ ...flags, horizon }, stopAtUs);
      const { length } = plan.workload.trace.table;
      if ((warmupRequests ?? 0) >= length && !plan.scenario.endless) {
        throw new InputError(
          `--warmup-requests ${warmupRequests} leaves none of the ${length} requests; raise --num-requests`,
        );
      }
      const warmUp = warmupRequests
        ? { warmUpRequests: warmupRequests, warmUpBySending: true }
        : {};
      const scenario = { ...plan.scenario, horizonUs: undefined, ...warmUp };
      await runLive({ ...plan, scenario }, flags, {
        trace,
        stopAtUs: stopAtUs ?? plan.scenario.horizonUs,
      });
      if (!trace && flags.traceOutput === undefined) {
        note("no trace was kept; --trace-output keeps one");
      }
    },
  });
}

/** The server is asked for its limit only once the flags have proved good. */
async function planWithinContext(flags: Flags, untilUs?: number): Promise<RunPlan> {
  const options = { untilUs, closedLoop: true };
  const plan = await planGenerated(flags, options);
  if (flags.workloadSpec !== undefined) return plan;
  const contextTokens = await contextLimit(serverOptionsOf(flags));
  if (!contextTokens || rowsOver(plan.workload, contextTokens - LENGTH_TOLERANCE_TOKENS) === 0) {
    return plan;
  }
  return await withoutRepeats(() => planGenerated({ ...flags, contextTokens }, options));
}

function pairOf(flags: Flags): TracePaths | undefined {
  const { traceHeader: header, traceData: data } = flags;
  refuseTogether(flags, ["traceOutput", "traceData"]);
  if (header === undefined) refuseWithout(flags, ["traceData"], "--trace-header");
  if (data === undefined) refuseWithout(flags, ["traceHeader"], "--trace-data");
  if (header === "-" || data === "-") throw new InputError("for stdout, use --trace-output -");
  return header === undefined || data === undefined ? undefined : { header, data };
}
