// Checks that the outputs of shards make up one whole.
import type { Shard } from "../../engine/scenario.ts";
import { InputError } from "../../errors.ts";

/** An output that says which shard of which run wrote it. */
export interface ShardOutput extends Shard {
  /** Its file. */
  readonly name: string;
  /** The same for all the shards of one run. */
  readonly run: string;
}

const MOST_NAMED = 10;

/** Refuses a foreign or repeated shard by name, and gives the indexes that are missing. */
export function missingShards(outputs: readonly ShardOutput[]): number[] {
  const byRun = Map.groupBy(outputs, ({ run, count }) => `${run}/${count}`);
  // The stranger is the one that the others outnumber.
  const [own, foreign] = [...byRun.values()].sort((a, b) => b.length - a.length);
  const { count } = own[0];
  if (foreign) {
    const difference = foreign[0].count === count
      ? "its trace, flags, salt or start time differ"
      : `it is one of ${foreign[0].count} shards, not of ${count}`;
    throw new InputError(
      `${foreign[0].name} is a foreign shard, from another run than ${own[0].name}: ` +
        `${difference}; leave it out`,
    );
  }
  const names = new Map<number, string>();
  for (const { index, name } of own) {
    const other = names.get(index);
    if (other !== undefined) {
      throw new InputError(
        `shard ${index}/${count} is repeated, in ${other} and ${name}; keep one`,
      );
    }
    names.set(index, name);
  }
  return Array.from({ length: count }, (_, index) => index).filter((index) => !names.has(index));
}

/** Such as `shards 1/4, 3/4 are missing`. */
export function missingText(missing: readonly number[], count: number): string {
  const named = missing.slice(0, MOST_NAMED).map((index) => `${index}/${count}`).join(", ");
  const more = missing.length > MOST_NAMED ? ` and ${missing.length - MOST_NAMED} more` : "";
  return missing.length === 1 ? `shard ${named} is missing` : `shards ${named}${more} are missing`;
}
