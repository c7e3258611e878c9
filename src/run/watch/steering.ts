import { loadOf } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";
import { Input } from "../../pipeline/node.ts";
import type { Command, Status } from "./status.ts";
import type { Subject } from "./subject.ts";

/** A command on its way, and where its answer goes. */
export interface Order {
  readonly command: Command;
  resolve(): void;
  reject(error: unknown): void;
}

const SETTINGS = { recorded: "speed", rate: "rate", concurrent: "concurrency" } as const;
const STOP_REASON = "a stop command";

/** Carries out users' commands, and knows what state they have left the run in. */
export class Steering {
  readonly input: Input<Order> = new Input(({ command, resolve, reject }) => {
    try {
      this.#obey(command);
      resolve();
    } catch (error) {
      reject(error);
      if (!(error instanceof InputError)) throw error;
    }
  });
  done = false;
  readonly #subject: Subject;
  #stopping = false;

  constructor(subject: Subject) {
    this.#subject = subject;
  }

  get state(): Pick<Status, "phase" | "commands" | "load"> {
    const { engine, command } = this.#subject;
    const stopping = this.#stopping || engine?.stopReason !== undefined;
    return {
      phase: this.done ? "done" : stopping ? "stopping" : engine?.paused ? "paused" : "running",
      commands: !command ? [] : engine ? ["pause", "resume", "stop", "load"] : ["stop"],
      load: engine ? { [SETTINGS[engine.traffic.kind]]: loadOf(engine.traffic) } : {},
    };
  }

  #obey({ type, ...asked }: Command): void {
    const { phase, commands, load } = this.state;
    if (!commands.includes(type)) throw new InputError(`this run takes no ${type} command`);
    if (phase === "stopping" || phase === "done") {
      if (type === "stop") return;
      throw new InputError(`the run is ${phase}, so it takes no ${type} command`);
    }
    if (type === "stop") {
      this.#stopping = true;
      return this.#subject.command!({ type, reason: STOP_REASON });
    }
    if (type !== "load") return this.#subject.command!({ type });
    const [setting] = Object.keys(load);
    const other = Object.keys(asked).find((key) => key !== setting);
    if (other) throw new InputError(`this run goes by ${setting}, not ${other}; send that alone`);
    this.#subject.command!({ type, value: Object.values<number>(asked)[0] });
  }
}
