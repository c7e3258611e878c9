// What the status server needs of a run.
import type { Pipeline } from "../../pipeline/pipeline.ts";
import type { Feed } from "./feed.ts";
import type { Command, Status } from "./status.ts";

/** A run that can be watched and steered. */
export interface Watched {
  readonly title: string;
  readonly pipeline: Pick<Pipeline, "stats" | "tune">;
  readonly feed: Feed;
  status(): Status;
  /** Resolves once the command has taken effect. Rejects with InputError if the run refuses it. */
  command(command: Command): Promise<void>;
}
