// What the live client's open streams cost in memory.
import { openFileLimit } from "../../src/http/file_limit.ts";
import { scratch } from "../e2e/binary.ts";
import { allAtOnce, observe, tokenServer } from "./live_rig.ts";
import { target } from "./measure.ts";
import { runBeside } from "./processes.ts";

const WANTED = 50_000;
/** One address has too few ports for them all. */
const SERVERS = 4;

using folder = scratch();

async function peakMiB(streams: number) {
  using stack = new DisposableStack();
  const servers = [];
  for (let at = 0; at < SERVERS; at++) servers.push(stack.use(await tokenServer(1000)));
  const urls = servers.map(({ url }) => url).join();
  const { stdout, peakMiB } = await runBeside(
    observe(folder, urls, ...allAtOnce(streams, 20, 512)),
  );
  const stats = await Promise.all(servers.map((server) => server.stats()));
  const open = stats.reduce((sum, { peakStreams }) => sum + peakStreams, 0);
  target("streams open at once, by the servers' count", open, { atLeast: streams });
  target("of which completed", JSON.parse(stdout).completed_requests, { atLeast: streams });
  console.log(`${streams} streams: ${peakMiB.toFixed(0)} MiB`);
  return peakMiB;
}

const most = Math.min(WANTED, Math.floor(openFileLimit() / 1000 - 0.5) * 1000);
const peak = await peakMiB(most);
if (most === WANTED) target(`peak memory for ${WANTED} streams, MiB`, peak, { atMost: 600 });
else {
  const fewer = Math.round(most / 4);
  const each = (peak - await peakMiB(fewer)) / (most - fewer);
  console.log(
    `the limit on open files allows no more; each further stream took ${
      (1024 * each).toFixed(1)
    } KiB`,
  );
  target(`peak memory projected to ${WANTED} streams, MiB`, peak + each * (WANTED - most), {
    atMost: 600,
  });
}
