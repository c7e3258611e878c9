import assert from "node:assert/strict";
import { RealClock } from "../../src/live/real_clock.ts";

Deno.test("an alarm rings once, never early, at the time last set", async () => {
  let ring;
  const clock = new RealClock(() => ring(clock.nowUs()));
  for (const waitUs of [-5, 0, 90, 700, 1600, 12_000]) {
    const dueUs = clock.nowUs() + waitUs;
    clock.setAlarm(0);
    clock.setAlarm(1e15);
    clock.setAlarm(dueUs);
    assert.ok(await new Promise((resolve) => ring = resolve) >= dueUs);
  }
  ring = assert.fail;
  clock.setAlarm(0);
  clock.setAlarm(Infinity);
  await new Promise((resolve) => setTimeout(resolve, 5));
});
