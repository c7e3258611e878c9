import type { Engine } from "../engine/engine.ts";
import type { Request } from "../engine/session.ts";
import type { SimulatorConfig } from "../sim/config.ts";
import type { Simulation } from "../sim/simulation.ts";
import type { Settings } from "../summary/settings.ts";
import type { Summary, SummaryContext } from "../summary/summary.ts";
import type { TraceHeader } from "../trace/header.ts";
import type { Field, TraceRecord } from "../trace/record.ts";
import type { Subject } from "./watch/subject.ts";

/** What a target tells the run that drives it. */
export interface TargetListener {
  /** A request has ended, and the target still has its details. */
  onEnded?(request: Request): void;
  /** Set if {@link onEnded} may give a command, which must then act before time moves on. */
  readonly isEager: boolean;
  /** Set if commands may come from outside. */
  readonly isSteered: boolean;
  /** A simulation has a moment to spare. */
  onSlice(): void;
}

/** The simulator on its virtual clock, or servers on the real one, as a run sees either. */
export interface RunTarget<Figures extends Summary = Summary> {
  readonly engine: Engine;
  readonly subject: Subject;
  /** For the results of rows that name none. */
  readonly model: string;
  /** Absent on the real clock, where nothing may block and a stop lets requests end. */
  readonly simulator?: SimulatorConfig;
  readonly simulation?: Simulation;
  readonly settings: Settings;
  /** Whatever, besides the plan, must be the same in every shard. */
  readonly identity: unknown;
  readonly trace: {
    header(): TraceHeader;
    readonly fields: readonly Field[];
    record(request: Request): TraceRecord;
  };
  /** The times of each chunk, as CSV, if the target has them. */
  readonly chunks?: { readonly names: string; rows(request: Request): string };
  /** Runs the engine to its end. */
  drive(listener: TargetListener): Promise<void>;
  summarize(context: Pick<SummaryContext, "slos" | "health">): Figures;
  /** What only the target knows to be wrong with the figures, at the end. */
  warnings(): string[];
}
