// Runs a sweep's points against real servers, one at a time.
import { fingerprint } from "../../run/fingerprint.ts";
import { summarizeLive } from "../../summary/live_summary.ts";
import type { Job } from "./job.ts";
import { type Measurement, measuring } from "./measurement.ts";
import { settingsLabel } from "./result.ts";
import { loadOf } from "../../engine/scenario.ts";
import { RunError } from "../../errors.ts";
import { LiveRun } from "../../live/live_run.ts";
import type { Trace } from "../../trace/trace.ts";
import { Workload } from "../../workload/workload.ts";
import { type LiveFlags, serverOptionsOf } from "../../cli/flags/live.ts";
import { routingOf } from "../../cli/flags/routing.ts";
import { announce, prepareLive, prime, subjectOf } from "../../cli/run_live.ts";
import { note, withoutRepeats } from "../../cli/stdio.ts";
import { showNumber, showPercent } from "../../cli/text_table.ts";
import { watchRun } from "../../cli/watch_run.ts";
import type { Bench } from "./run.ts";

const DEFAULT_DURATION_US = 60e6;
/** Of a point's duration. */
const RAMPUP_SHARE = 0.2;

/** The job, as a live point. In a search it has a length and a ramp-up even if none was given. */
export function liveJob(job: Job, flags: LiveFlags, isSearch: boolean): Job {
  const { urls, model, style, tokenIds, sessionHeader, sessionField } = serverOptionsOf(flags);
  const live = [urls, model, style, tokenIds, sessionHeader, sessionField, routingOf(flags)];
  if (!isSearch || job.scenario.numSessions !== undefined) return { ...job, live };
  const stopAtUs = job.stopAtUs ?? DEFAULT_DURATION_US;
  let { traffic } = job.scenario;
  if (traffic.kind === "concurrent" && traffic.rampupUs === 0) {
    traffic = { ...traffic, rampupUs: Math.round(stopAtUs * RAMPUP_SHARE) };
  }
  return { ...job, live, stopAtUs, scenario: { ...job.scenario, traffic, endless: true } };
}

/** @param flagsByCell The flags of each cell, by its index. */
export function liveBench(trace: Trace, flagsByCell: readonly LiveFlags[]): Bench {
  let running: LiveRun | undefined;
  let isClosed = false;
  let isFirst = true;
  return {
    size: 1,
    async measure(job, { index, settings }): Promise<Measurement | undefined> {
      if (isClosed) return undefined;
      const { slos, stopAtUs } = job;
      const flags = flagsByCell[index];
      const plan = { origin: {}, workload: new Workload(trace, job.sessions), ...job, slos };
      // A point must not find an earlier one's prompts in the server's cache.
      const salt = flags.salt && `${flags.salt}-${fingerprint(job)}`;
      const { servers, scenario, options } = await withoutRepeats(() =>
        prepareLive(plan, { ...flags, salt })
      );
      const run = running = new LiveRun(plan.workload, scenario, servers, {
        ...options,
        stopAtUs,
        onEnded: (request) => watch.ended(request),
      });
      if (isFirst) announce(servers, plan.workload);
      const watch = watchRun(subjectOf(run, plan, stopAtUs), { progress: true });
      const measure = measuring(run.engine, slos);
      if (!isClosed) await run.run(() => prime(run, isFirst ? flags.prewarmDuration : 0));
      isFirst = false;
      servers.close();
      await watch.close();
      if (isClosed) return undefined;
      const summary = summarizeLive(run, { slos });
      // Saved, such a point would pass for an overload.
      if (summary.completed_requests + summary.timed_out_requests === 0) {
        throw new RunError(`no request succeeded: ${Object.keys(summary.failures).join("; ")}`);
      }
      const point = measure(summary);
      const name = `${settingsLabel(settings)} at ${loadOf(scenario.traffic)}`.trim();
      const attained = slos ? `${showPercent(point.slo_attainment)} within the SLO, ` : "";
      note(
        `${name}: ${
          showNumber(point.responses_per_sec)
        } requests/s, ${attained}queue ${point.queue}`,
      );
      return point;
    },
    close(): void {
      isClosed = true;
      running?.command({ type: "cut", reason: "the sweep was stopped" });
    },
  };
}
