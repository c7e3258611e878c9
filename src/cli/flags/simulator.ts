// The simulated deployment: its instances, and what stands in front of them.
import type { Option } from "commander";
import type { SimulatorOptions } from "../../sim/config.ts";
import type { TraceHeader } from "../../trace/header.ts";
import { flag, group, refuseTogether, refuseWithout } from "../flag.ts";
import { wholeIn } from "../values.ts";
import { type FleetFlags, fleetFlags, offloadOf, poolsOf } from "./fleet.ts";
import { type GatewayFlags, gatewayFlags, gatewayOf } from "./gateway.ts";
import { type InstanceFlags, instanceFlags, instanceOptionsOf } from "./instance.ts";
import { type ProgramFlags, programFlags, programOptionsOf } from "./programs.ts";
import { type RoutingFlags, routingFlags, simulatedRoutingOf } from "./routing.ts";

export { gpuOf, modelOf, withHeaderSettings } from "./instance.ts";

export interface SimulatorFlags
  extends InstanceFlags, RoutingFlags, ProgramFlags, FleetFlags, GatewayFlags {
  readonly numInstances?: number;
}

/** Without `programs` there is no `--router`, for a server, which knows of no sessions. */
export function simulatorFlags({ programs = true } = {}): Option[] {
  const simulator = group("Simulator", [
    ...instanceFlags(),
    flag("--num-instances <n>", "default 1", wholeIn(1, 4096)),
    ...routingFlags(),
    ...(programs ? programFlags() : []),
  ]);
  return [...simulator, ...fleetFlags(), ...gatewayFlags()];
}

/** Everything but the model and the GPU. */
export function simulatorOptionsOf(flags: SimulatorFlags, header?: TraceHeader): SimulatorOptions {
  refuseTogether(flags, ["router", "routingPolicy"]);
  if (!flags.router) refuseWithout(flags, ["schedulerInterval", "programTimeout"], "--router");
  const programs = programOptionsOf(flags);
  return {
    ...instanceOptionsOf(flags),
    instances: flags.numInstances,
    routing: simulatedRoutingOf(flags),
    scrapeUs: flags.snapshotRefreshInterval,
    pools: poolsOf(flags),
    offload: offloadOf(flags, header),
    gateway: gatewayOf(flags),
    programs: flags.router && programs,
  };
}
