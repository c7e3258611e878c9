import type { Command } from "commander";
import { DEFAULT_SCENARIO } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import { listen } from "../../http/listen.ts";
import { serveApp } from "../../serve/app.ts";
import type { FaultRates } from "../../serve/faults.ts";
import { RealTimeCluster } from "../../serve/real_time_cluster.ts";
import { defineCommand } from "../command.ts";
import { EXIT, onStopSignal, setExitCode, type StopSignal } from "../exit.ts";
import { flag, group } from "../flag.ts";
import { seedFlag } from "../flags/scenario.ts";
import { announce, type ServerFlags, serverFlags } from "../flags/server.ts";
import { type SimulatorFlags, simulatorFlags } from "../flags/simulator.ts";
import { simulatorConfigOf } from "../flags/simulator_config.ts";
import { warn } from "../stdio.ts";
import { numberIn } from "../values.ts";

type Flags =
  & SimulatorFlags
  & ServerFlags
  & { readonly [Kind in keyof FaultRates as `${Kind}Rate`]?: number }
  & {
    readonly servedModelName?: string;
    readonly metrics?: boolean;
    readonly seed?: number;
  };

const DEFAULT_PORT = 8000;

export function command(): Command {
  const share = numberIn(0, 1);
  return defineCommand<Flags>({
    name: "serve",
    description: "Run the simulator in real time, as an OpenAI-compatible server.",
    flags: [
      ...group("Server", [
        ...serverFlags(DEFAULT_PORT),
        flag("--served-model-name <name>", "the name that it lists (default: the model's)"),
        flag("--no-metrics", "answer 404 at /metrics, as a server behind a gateway may"),
      ]),
      ...simulatorFlags({ programs: false }),
      ...group("Faults (each a share of requests, from 0 to 1)", [
        flag("--error-rate <share>", "answer HTTP 503", share),
        flag("--stream-error-rate <share>", "send an error event inside a 200", share),
        flag("--stall-rate <share>", "fall silent until the client gives up", share),
        flag("--cut-rate <share>", "end the stream before its finish reason", share),
        seedFlag(),
      ]),
    ],
    notes:
      "Routes: /v1/completions, /v1/chat/completions, /v1/responses, /v1/messages, /v1/models,\n" +
      "/tokenize, /detokenize, /health and /metrics.\n" +
      "Unless stdout is a terminal, the server's URL is printed there once it listens.",
    examples: [
      "replay serve --model qwen3-14b",
      "replay serve --port 8001 --error-rate 0.02 --cut-rate 0.01",
    ],
    run: (_args, flags) => serve(flags),
  });
}

async function serve(flags: Flags): Promise<void> {
  const { host, port = DEFAULT_PORT, seed = DEFAULT_SCENARIO.seed } = flags;
  const faults = faultsOf(flags);
  const cluster = new RealTimeCluster(await simulatorConfigOf(flags), warn);
  const modelName = flags.servedModelName ?? cluster.config.model;
  const server = listen(serveApp(cluster, { modelName, metrics: flags.metrics, faults, seed }), {
    host,
    port,
  });
  const stopped = new Promise<StopSignal>((resolve) => onStopSignal(resolve));
  announce(`serving ${modelName}`, server.url, host);
  setExitCode(EXIT[await stopped]);
  await server.close();
  cluster.close();
}

function faultsOf({ errorRate, streamErrorRate, stallRate, cutRate }: Flags): FaultRates {
  const faults = { error: errorRate, streamError: streamErrorRate, stall: stallRate, cut: cutRate };
  const total = Object.values(faults).reduce((sum: number, rate = 0) => sum + rate, 0);
  if (total <= 1 + 1e-9) return faults;
  throw new InputError("the fault rates add up to more than 1; lower them");
}
