import { statusApp } from "../../src/status/app.ts";
import { Watch } from "../../src/run/watch/watch.ts";
import { prepare } from "../helpers.ts";
import { FakeClock } from "../pipeline/fake_clock.ts";

/** A simulation under a watch, on a fake clock: a session every 100 ms, unless told otherwise. */
export function watchedRun({ records, subject = {}, options = {}, sink, ...rest } = {}) {
  const every100Ms = Array.from({ length: 1000 }, (_, at) => ({ arrivalUs: at * 100_000 }));
  const run = prepare(records ?? every100Ms, rest);
  const { simulation, engine } = run;
  const clock = new FakeClock();
  const nowUs = () => clock.nowMs() * 1000;
  const warnings = [];
  const watch = new Watch({
    title: "test",
    engine,
    nowUs,
    command: (command) => simulation.command(command, nowUs()),
    settle: () => simulation.outcomes,
    ...subject,
  }, { clock, warn: (message) => warnings.push(message), ...options });
  const write = sink && watch.addWriter("trace", sink, (id) => `${id}\n`, 4);
  engine.observe({
    onRequest: (type, request) => type === "end" && (watch.ended(request), write?.(request.id)),
  });
  watch.start();
  const app = statusApp(watch, { host: "127.0.0.1" });

  /** Runs the pipeline, with time standing still, until a promise has settled. */
  async function settled(promise) {
    let done = false;
    Promise.resolve(promise).finally(() => done = true).catch(() => {});
    while (!done) await Promise.all([clock.advance(), new Promise((next) => setTimeout(next))]);
    return promise;
  }

  return {
    ...run,
    clock,
    watch,
    app,
    warnings,
    settled,
    async pass(ms) {
      for (let left = ms; left > 0; left -= 50) {
        simulation.runSome(Infinity, nowUs() + 50_000);
        await clock.advance(50);
      }
    },
    async call(method, path, body) {
      const response = await settled(app.request(path, { method, body }));
      return { code: response.status, ...await response.json() };
    },
  };
}
