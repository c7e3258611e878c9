// One load, split over several processes that never talk to each other.
import process from "node:process";
import type { Option } from "commander";
import type { Shard } from "../../engine/scenario.ts";
import { BadValue } from "../../trace/spelling.ts";
import { flag } from "../flag.ts";

/** `job` tells one launch by a scheduler from another, and is the same in all its tasks. */
export type GivenShard = Shard & { readonly job?: string };

export interface ShardFlags {
  readonly shard?: GivenShard;
  /** Unix time in milliseconds. */
  readonly startAt?: number;
}

type Environment = Readonly<Record<string, string | undefined>>;

const MOST_SHARDS = 100_000;
const MOST_WAIT_MS = 30 * 86400e3;

export function shardFlag(help = "send only every Nth session, from I"): Option {
  return flag(
    "--shard <I/N>",
    `${help}; auto reads Slurm's or an Indexed Job's variables; {shard} in a file name becomes I`,
    (text) => parseShard(text, process.env),
  );
}

export function startAtFlag(): Option {
  const help = "start sending then: Unix seconds, or such as 2030-01-31T09:00:00Z";
  return flag("--start-at <time>", help, (text) => parseStartAt(text, Date.now()));
}

/** As Unix milliseconds. A time needs its zone, since shards may run in different ones. */
export function parseStartAt(text: string, nowMs: number): number {
  const iso =
    /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)$/i;
  const [, day, time, hours, minutes = "00"] = iso.exec(text.trim()) ?? [];
  const atMs = day === undefined
    ? Math.round(Number(/^@?(\d{9,}(\.\d+)?)$/.exec(text.trim())?.[1]) * 1000)
    : Date.parse(`${day}T${time.replace(",", ".")}${hours ? `${hours}:${minutes}` : "Z"}`);
  if (Number.isNaN(atMs)) {
    throw new BadValue(
      "expected Unix seconds, as from $(($(date +%s) + 30)), or a time with its zone, such as " +
        "2030-01-31T09:00:00Z",
    );
  }
  if (atMs - nowMs <= MOST_WAIT_MS) return atMs;
  throw new BadValue(
    "that is over 30 days away; check the date, and give seconds, not milliseconds",
  );
}

/** `I/N`, `auto`, or `auto/N` for a scheduler that tells a task its index alone. */
export function parseShard(text: string, environment: Environment): GivenShard {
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
  const shard = { index: Number(found.index), count: Number(count), job: found.job };
  const isWhole = /^\d+\/\d+$/.test(`${found.index}/${count}`) && rest.length === 0;
  if (isWhole && shard.index < shard.count && shard.count <= MOST_SHARDS) return shard;
  throw new BadValue(
    first === "auto"
      ? `the scheduler's variables give shard ${found.index} of ${count}; use I/N instead`
      : `expected auto, or I/N such as 0/3, with I from 0 to N - 1 and N up to ${MOST_SHARDS}`,
  );
}

function scheduledShard(environment: Environment): { index: string; count?: string; job?: string } {
  const { JOB_COMPLETION_INDEX, JOB_COMPLETIONS, JOB_UID, SLURM_PROCID, SLURM_NTASKS } =
    environment;
  const { SLURM_JOB_ID, SLURM_ARRAY_JOB_ID, SLURM_STEP_ID, SLURM_RESTART_COUNT } = environment;
  // Only a step's tasks have this count. The batch script itself runs once, whatever --ntasks says.
  const { SLURM_STEP_NUM_TASKS: tasks, SLURM_ARRAY_TASK_ID: element } = environment;
  if (element !== undefined) {
    const [least, most, elements] = ["MIN", "MAX", "COUNT"]
      .map((name) => Number(environment[`SLURM_ARRAY_TASK_${name}`] ?? 1));
    // Slurm gives a list such as 1,3,5,7 a step of 1, so its own word on the step is no use.
    const step = elements > 1 ? (most - least) / (elements - 1) : 1;
    if (!Number.isInteger(step) || (Number(element) - least) % step !== 0) {
      throw new BadValue("the job array's ids are not evenly spaced; use I/N instead");
    }
    const each = Number(tasks ?? 1);
    const index = (Number(element) - least) / step * each + Number(tasks ? SLURM_PROCID : 0);
    return { index: String(index), count: String(elements * each), job: SLURM_ARRAY_JOB_ID };
  }
  const inBatchScript = tasks === undefined && SLURM_STEP_ID === undefined &&
    environment.ENVIRONMENT === "BATCH" && Number(SLURM_NTASKS) > 1;
  if (inBatchScript) {
    throw new BadValue("this is the batch script, which runs only once; start replay with srun");
  }
  if (SLURM_PROCID !== undefined) {
    const job = SLURM_JOB_ID && [SLURM_JOB_ID, SLURM_STEP_ID, SLURM_RESTART_COUNT].join();
    return { index: SLURM_PROCID, count: tasks ?? SLURM_NTASKS, job };
  }
  if (JOB_COMPLETION_INDEX !== undefined) {
    return { index: JOB_COMPLETION_INDEX, count: JOB_COMPLETIONS, job: JOB_UID };
  }
  throw new BadValue(
    "none of SLURM_PROCID, SLURM_ARRAY_TASK_ID and JOB_COMPLETION_INDEX is set; use I/N instead",
  );
}
