// One load, split over several processes that never talk to each other.
import process from "node:process";
import type { Option } from "commander";
import type { Shard } from "../../engine/scenario.ts";
import { BadValue } from "../../trace/spelling.ts";
import { flag } from "../flag.ts";

export interface ShardFlags {
  readonly shard?: Shard;
}

type Environment = Readonly<Record<string, string | undefined>>;

const MOST_SHARDS = 100_000;

export function shardFlag(help: string): Option {
  return flag(
    "--shard <I/N>",
    `${help}; auto reads Slurm's or an Indexed Job's variables`,
    (text) => parseShard(text, process.env),
  );
}

/** `I/N`, `auto`, or `auto/N` for a scheduler that tells a task its index alone. */
export function parseShard(text: string, environment: Environment): Shard {
  const [first, second, ...rest] = text.toLowerCase().split("/").map((part) => part.trim());
  const found = first === "auto" ? scheduledShard(environment) : { index: first };
  const count = second ?? found.count;
  if (first === "auto" && count === undefined) {
    throw new BadValue(
      "the job gives an index but no count; set JOB_COMPLETIONS to its completions, or use auto/N",
    );
  }
  if (second !== undefined && found.count !== undefined && +found.count !== +second) {
    throw new BadValue(`the scheduler runs ${found.count} tasks; leave out /${second}`);
  }
  const shard = { index: Number(found.index), count: Number(count) };
  const isWhole = /^\d+\/\d+$/.test(`${found.index}/${count}`) && rest.length === 0;
  if (isWhole && shard.index < shard.count && shard.count <= MOST_SHARDS) return shard;
  throw new BadValue(
    first === "auto"
      ? `the scheduler's variables give shard ${found.index} of ${count}; use I/N instead`
      : `expected auto, or I/N such as 0/3, with I from 0 to N - 1 and N up to ${MOST_SHARDS}`,
  );
}

function scheduledShard(environment: Environment): { index: string; count?: string } {
  const { JOB_COMPLETION_INDEX, JOB_COMPLETIONS, SLURM_PROCID, SLURM_NTASKS } = environment;
  // Only a step's tasks have this count. The batch script itself runs once, whatever --ntasks says.
  const { SLURM_STEP_NUM_TASKS: tasks, SLURM_ARRAY_TASK_ID: element } = environment;
  if (element !== undefined) {
    const [least, most, step, elements] = ["MIN", "MAX", "STEP", "COUNT"]
      .map((name) => Number(environment[`SLURM_ARRAY_TASK_${name}`] ?? 1));
    if ((most - least) / step + 1 !== elements) {
      throw new BadValue("the job array's ids are not evenly spaced; use I/N instead");
    }
    const each = Number(tasks ?? 1);
    const index = (Number(element) - least) / step * each + Number(tasks ? SLURM_PROCID : 0);
    return { index: String(index), count: String(elements * each) };
  }
  const inBatchScript = tasks === undefined && environment.SLURM_STEP_ID === undefined &&
    environment.ENVIRONMENT === "BATCH" && Number(SLURM_NTASKS) > 1;
  if (inBatchScript) {
    throw new BadValue("this is the batch script, which runs only once; start replay with srun");
  }
  if (SLURM_PROCID !== undefined) return { index: SLURM_PROCID, count: tasks ?? SLURM_NTASKS };
  if (JOB_COMPLETION_INDEX !== undefined) {
    return { index: JOB_COMPLETION_INDEX, count: JOB_COMPLETIONS };
  }
  throw new BadValue(
    "none of SLURM_PROCID, SLURM_ARRAY_TASK_ID and JOB_COMPLETION_INDEX is set; use I/N instead",
  );
}
