// Child processes that run beside a benchmark, which keeps its own event loop.

/** Runs a command to its end, which must be a success. Its CPU includes its children's. */
export async function runBeside(command, env?) {
  const child = Bun.spawn(command.map(String), { env, stderr: "pipe", timeout: 300_000 });
  const [stdout, stderr, status] = await Promise.all([
    child.stdout.text(),
    child.stderr.text(),
    child.exited,
  ]);
  if (status !== 0) {
    throw new Error(`${command[0]} exited with ${status}:\n${stderr}${stdout.slice(-2000)}`);
  }
  const { cpuTime, maxRSS } = child.resourceUsage();
  return { stdout, cpuUs: Number(cpuTime.total), peakMiB: maxRSS / 2 ** 20 };
}

/** Starts a server that prints its URL. Leaving the scope ends it. */
export async function startListening(command) {
  const child = Bun.spawn(command.map(String), { stderr: "ignore" });
  const { value } = await child.stdout.getReader().read();
  if (!value) throw new Error(`${command[0]} did not start`);
  return { url: Buffer.from(value).toString().trim(), [Symbol.dispose]: () => child.kill() };
}
