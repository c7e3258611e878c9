// For a command that runs in the simulator or live.
import { InputError } from "../../errors.ts";
import { type LiveFlags, liveFlags } from "./live.ts";
import { type SimulatorFlags, simulatorFlags } from "./simulator.ts";

type Flags = SimulatorFlags & LiveFlags;

/** A flag of the simulator would do nothing in a live run, and the reverse. */
export function refuseOtherTarget(flags: Flags): void {
  const shared = [
    "--model",
    "--server-type",
    "--max-concurrency",
    "--routing-policy",
    "--routing-scorers",
  ];
  const stray = (flags.serverUrl ? simulatorFlags() : liveFlags()).find((option) => {
    const value = flags[option.attributeName() as keyof Flags];
    const isGiven = option.negate ? value === false : value !== undefined && value !== false;
    return isGiven && !shared.includes(option.long!);
  });
  if (!stray) return;
  throw new InputError(
    flags.serverUrl
      ? `${stray.long} sets up the simulator, which --server-url replaces; leave one out`
      : `${stray.long} needs --server-url; add that, or leave it out`,
  );
}
