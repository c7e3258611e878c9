// Runs a sweep's points against real servers, one at a time.
import { scryptSync } from "node:crypto";
import { loadOf } from "../../engine/scenario.ts";
import { RunError } from "../../errors.ts";
import { fingerprint } from "../../run/fingerprint.ts";
import type { Host } from "../../run/host.ts";
import type { Trace } from "../../trace/trace.ts";
import { Workload } from "../../workload/workload.ts";
import { type SearchedServers, sendLive, withExactRate } from "../live_load.ts";
import { inCell } from "./findings.ts";
import { firstReleaseServers } from "./first_release.ts";
import type { Job, LiveIdentity } from "./job.ts";
import type { Measurement } from "./measurement.ts";
import type { Bench } from "./run.ts";

const DEFAULT_DURATION_US = 60e6;
/** Of a point's duration. */
const RAMPUP_SHARE = 0.2;

/** The job, as a live point. In a search it has a length and a ramp-up even if none was given. */
export function liveJob(job: Job, settings: SearchedServers, isSearch: boolean): Job {
  const live = identityOf(settings);
  if (!isSearch || job.scenario.numSessions !== undefined) return { ...job, live };
  const stopAtUs = job.stopAtUs ?? DEFAULT_DURATION_US;
  let { traffic } = job.scenario;
  if (traffic.kind === "concurrent" && traffic.rampupUs === 0) {
    traffic = { ...traffic, rampupUs: Math.round(stopAtUs * RAMPUP_SHARE) };
  }
  return { ...job, live, stopAtUs, scenario: { ...job.scenario, traffic, endless: true } };
}

/** A key may choose a tenant, a quota or a pool. The hash is slow, so that it gives none away. */
function identityOf(settings: SearchedServers): LiveIdentity {
  const { server, routing, maxConcurrency } = settings;
  const asked = JSON.stringify([{ ...server, salt: "", ca: "" }, routing, maxConcurrency]);
  return {
    hash: scryptSync(asked, "replay-sweep", 16).toString("hex"),
    firstRelease: () => firstReleaseServers(settings),
    hasOwnHeaders: Boolean(server.apiKey || server.headers?.length),
  };
}

/** @param settingsByCell By each cell's index. */
export function liveBench(
  trace: Trace,
  settingsByCell: readonly SearchedServers[],
  host: Host,
): Bench {
  const stop = new AbortController();
  let isFirst = true;
  return {
    size: 1,
    async measure(job, cell): Promise<Measurement | undefined> {
      if (stop.signal.aborted) return undefined;
      const { slos, stopAtUs } = job;
      const settings = settingsByCell[cell.index];
      const workload = new Workload(trace, job.sessions);
      const scenario = cell.search ? withExactRate(workload, job.scenario, stopAtUs) : job.scenario;
      const { point, summary } = await sendLive(
        { workload, scenario, slos, stopAtUs },
        {
          ...settings,
          // A point must not find an earlier one's prompts in the server's cache.
          server: { ...settings.server, salt: `${settings.server.salt}-${fingerprint(job)}` },
          prewarmUs: isFirst ? settings.prewarmUs : 0,
        },
        isFirst ? host : { ...host, note: undefined },
        { signal: stop.signal },
      );
      isFirst = false;
      if (stop.signal.aborted) return undefined;
      // Saved, such a point would pass for an overload.
      if (summary.completed_requests + summary.timed_out_requests === 0) {
        throw new RunError(`no request succeeded: ${Object.keys(summary.failures).join("; ")}`);
      }
      host.note?.(inCell(cell, `at ${loadOf(job.scenario.traffic)}: ${briefOf(point)}`));
      return point;
    },
    close: () => stop.abort(),
  };
}

/** How a live point went, in a few words. */
export function briefOf({ responses_per_sec, slo_attainment: share, queue }: Measurement): string {
  const attained = share === null ? "" : `${(Math.floor(share * 1000) / 10)} % within the SLO, `;
  return `${Number(responses_per_sec.toPrecision(3))} requests/s, ${attained}queue ${queue}`;
}
