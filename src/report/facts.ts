// What every page states: what ran, under which SLO, what its latencies rest on, and its caveats.
import { SLO_METRICS } from "../summary/slo.ts";
import type { Page, Prose } from "./page/blocks.ts";
import type { Settings } from "../summary/settings.ts";

export type Facts = NonNullable<Page["facts"]>;

const SEE_BELOW = "see the settings that differ";
const SLO_NAMES = { ttft: "first token", itl: "between tokens", e2e: "end to end" };

/** How the deployment's settings read, in the order given. */
const DEPLOYMENT: Record<string, (value: string, all: Settings) => string> = {
  "model": (name) => name,
  "hardware": (name, { gpus }) => gpus ? `${gpus} × ${name}` : name,
  "server-url": (url) => `at ${url}`,
  "num-instances": (count) => `${count} instance${count === "1" ? "" : "s"}`,
  "tp": (count) => `tp ${count}`,
  "dp": (count) => count === "1" ? "" : `dp ${count}`,
  "max-num-seqs": (count) => `${count} sequences`,
  "max-num-batched-tokens": (count) => `${count} tokens a step`,
  "kv-cache-tokens": (count) => `${count} tokens of KV cache`,
};

/** Stated elsewhere, or only of use in telling two runs apart. */
const UNSTATED =
  /^(slo-|latency-profile$|mode$|gpus$|trace$|(active-)?parameters$|weight-|kv-bytes)/;

/**
 * @param simulated For each run on the page, whether it was simulated.
 * @param differing The settings that the runs do not share, which the page lists elsewhere.
 */
export function factsOf(
  settings: Settings,
  simulated: readonly boolean[],
  differing: readonly string[] = [],
): Facts {
  const differs = (start: string): boolean => differing.some((name) => name.startsWith(start));
  const shown = (name: string): string => {
    const value = settings[name];
    return typeof value === "number" && name !== "seed"
      ? value.toLocaleString("en-US")
      : String(value);
  };
  const deployment = Object.entries(DEPLOYMENT).filter(([name]) => name in settings)
    .map(([name, words]) => words(shown(name), settings)).filter(Boolean);
  const others = Object.keys(settings).filter((name) =>
    !Object.hasOwn(DEPLOYMENT, name) && !UNSTATED.test(name)
  )
    .map((name) => settings[name] === true ? name : `${name} ${shown(name)}`);
  const profile = settings["latency-profile"];
  const source = differs("latency-profile")
    ? "simulated"
    : profile
    ? `simulated from the profile ${profile}`
    : "simulated, with no fitted profile";
  const sources = new Set(simulated.map((isSimulated) => isSimulated ? source : "measured"));
  const facts: Facts = [
    ["Deployment", deployment.join(" · ") || (differing.length > 0 ? SEE_BELOW : "not recorded")],
    differs("slo-") ? ["SLO", SEE_BELOW] : sloFact(settings),
    ["Latencies", [...sources].join("; ")],
    ["Settings", others.join(" · ")],
  ];
  return facts.filter(([, text]) => text !== "");
}

/** @param attainment The share of requests that a search wants within the SLO. */
export function sloFact(settings: Settings, attainment?: number): Facts[number] {
  const limits = SLO_METRICS.filter((metric) => `slo-${metric}` in settings)
    .map((metric) => `${SLO_NAMES[metric]} ${settings[`slo-${metric}`]}`).join(" · ");
  const share = attainment === undefined
    ? ""
    : `, for ${Number((attainment * 100).toPrecision(6))} % of requests`;
  return ["SLO", limits ? limits + share : "none set"];
}

/** A message, which starts in lower case and has no full stop, as a sentence. */
export function sentence(message: string): string {
  const [word] = message.split(" ", 1);
  const text = /^[a-z]+[,:;]?$/.test(word) ? message[0].toUpperCase() + message.slice(1) : message;
  return text.replace(/\.?$/, ".");
}

/** One block with a line for each caveat, if there are any. */
export function caveatBlocks(caveats: readonly string[] = [], prefix = ""): Prose[] {
  const text = [...new Set(caveats)].map((caveat) => prefix + sentence(caveat)).join("\n");
  return text === "" ? [] : [{ kind: "text", tone: "warn", text }];
}
