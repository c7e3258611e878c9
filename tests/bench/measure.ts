// Times whole processes, and holds figures to their targets. Benchmarks run under Bun.
import process from "node:process";

/** Runs a command `runs` times. Gives the median wall time, the peak memory and the last output. */
export function measure(command, { runs = 1, cwd, env } = {}) {
  const samples = Array.from({ length: runs }, () => {
    const startMs = performance.now();
    const result = Bun.spawnSync(command.map(String), { cwd, env: { ...process.env, ...env } });
    const seconds = (performance.now() - startMs) / 1000;
    if (result.exitCode !== 0) throw new Error(`${command.join(" ")} failed:\n${result.stderr}`);
    return { seconds, mib: peakMib(result.resourceUsage), stdout: result.stdout.toString() };
  });
  return {
    seconds: samples.map((sample) => sample.seconds).sort((a, b) => a - b)[runs >> 1],
    mib: Math.max(...samples.map((sample) => sample.mib)),
    stdout: samples.at(-1).stdout,
  };
}

function peakMib({ maxRSS }) {
  return maxRSS / 2 ** 20;
}

/** Prints a measurement. */
export function show(what, { seconds, mib }) {
  console.log(
    `${what.padEnd(52)} ${seconds.toFixed(3).padStart(8)} s ${mib.toFixed(0).padStart(6)} MiB`,
  );
}

/** Prints a figure beside its target, `{ atLeast }` or `{ atMost }`. A miss fails the benchmark. */
export function target(what, value, { atLeast = -Infinity, atMost = Infinity }) {
  const isMet = value >= atLeast && value <= atMost;
  const bound = atLeast > -Infinity ? `at least ${atLeast}` : `at most ${atMost}`;
  console.log(`${isMet ? "ok  " : "MISS"} ${what}: ${Number(value.toPrecision(4))} (${bound})`);
  if (!isMet) process.exitCode = 1;
}

/** The value of an environment variable that names a peer or data; says so if it is not set. */
export function optional(name, purpose) {
  if (!process.env[name]) console.log(`skip ${purpose}: set ${name}`);
  return process.env[name];
}
