// The first release named a saved point by a fingerprint of its job as it then stood in memory. This
// rebuilds those objects, key by key and in their order, so that its checkpoints still resume.
import type { SearchedServers } from "../live_load.ts";
import type { Job } from "./job.ts";
import type { Measurement } from "./measurement.ts";

/** The keys of an object, each with the shape of its value, or null to take that as it is. */
type Shape = { readonly [key: string]: Shape | null };

const keys = (names: string): Shape =>
  Object.fromEntries(names.split(" ").map((name) => [name, null]));

const ROUTING = { policy: null, weights: keys("prefixCache queueDepth kvUtilization") };
const JOB = {
  sessions: keys(
    "mode thinkTimeUs thinkTimeDist thinkTimeSource maxThinkTimeUs contextGrowth cancelOnFailure",
  ),
  scenario: keys("seed traffic numSessions endless timeoutUs maxEvents maxSessions"),
  ...keys("stopAtUs slos live"),
  simulator: {
    model: null,
    instance: keys(
      "maxNumSeqs maxBatchedTokens longPrefillTokens blockTokens kvBlocks maxModelLength " +
        "scheduler asyncScheduling latency",
    ),
    instances: null,
    routing: ROUTING,
    ...keys("programs seen"),
  },
  settles: null,
};
const STYLE = keys("serverType apiFormat streaming outputLength extraBody");
/** Newer keys that change no result. */
const REMARKS = ["facts", "doubt"];

export function firstReleaseJob(job: Job): unknown {
  return shaped({ ...job, live: job.live?.firstRelease() }, JOB);
}

export function firstReleaseServers({ server, routing }: SearchedServers): unknown {
  const { urls, model, style, tokenIds, sessionHeader, sessionField } = server;
  const asked = [urls, model, shaped(style, STYLE), tokenIds, sessionHeader, sessionField];
  return [...asked, shaped(routing, ROUTING)];
}

/** That release let replies that were not streamed meet any limit on the gaps between tokens. */
export function isStillTrue(point: Measurement, { slos, live }: Job): boolean {
  const limits = slos ? [slos.all, ...slos.byClass.map(([, limits]) => limits)] : [];
  return !live || limits.every(({ itl }) => itl === undefined) || point.itl_mean_ms! > 0;
}

/** A newer key that is set stays, and so keeps the job from passing for one without it. */
function shaped(value: unknown, shape: Shape | null): unknown {
  if (shape === null || typeof value !== "object" || value === null) return value;
  const fields = value as Record<string, unknown>;
  return Object.fromEntries([
    ...Object.entries(shape).map(([key, inner]) => [key, shaped(fields[key], inner)]),
    ...Object.entries(fields).filter(([key, set]) =>
      set && !(key in shape) && !REMARKS.includes(key)
    ),
  ]);
}
