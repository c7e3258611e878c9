// --vary: every combination of some flags' values.
import { InvalidArgumentError, type Option } from "commander";
import { InputError } from "../../errors.ts";
import { BadValue, bareName, nearNames, quote } from "../../trace/spelling.ts";
import { valueOf } from "../config_file.ts";

const MOST_CELLS = 10_000;

export interface Combination {
  /** By flag name, as the user wrote them. */
  readonly settings: Record<string, string>;
  /** The same as parsed flags. */
  readonly flags: Record<string, unknown>;
}

/**
 * The last flag changes fastest. With nothing varied there is one combination, and it is empty.
 * @param variable The flags that may be varied.
 * @param isTyped Whether the command line also sets a flag, by its key.
 */
export function gridOf(
  specs: readonly string[],
  variable: readonly Option[],
  isTyped: (key: string) => boolean,
): Combination[] {
  let grid: Combination[] = [{ settings: {}, flags: {} }];
  for (const spec of specs) {
    const refuse = (fault: string): InputError => new InputError(`--vary ${quote(spec)}: ${fault}`);
    const [given, list = ""] = spec.replace(/^--/, "").split(/=(.*)/s);
    const texts = list.split(list.includes(";") ? ";" : ",").map((text) => text.trim())
      .filter((text) => text !== "");
    if (texts.length === 0) throw refuse("expected FLAG=VALUE,VALUE, such as max-num-seqs=64,128");
    const option = variable.find((option) => bareName(option.name()) === bareName(given));
    if (!option) {
      const [near] = nearNames(given, variable.map((option) => option.name()), 1);
      const remedy = near ? `use ${near}` : "name a session, traffic, SLO or server flag";
      // Its values are not shown, since those of a flag that cannot be varied may hold a key.
      throw new InputError(
        `--vary: ${quote(given)} is not a flag that this sweep can vary; ${remedy}`,
      );
    }
    const [name, key] = [option.name(), option.attributeName()];
    if (isTyped(key) || key in grid[0].flags) throw refuse(`--${name} is set twice; keep one`);
    if (new Set(texts).size < texts.length) throw refuse("a value is given twice; keep one");
    if (grid.length * texts.length > MOST_CELLS) {
      throw refuse(`the grid would have over ${MOST_CELLS} cells; vary less`);
    }
    const values = texts.map((value) => {
      try {
        return valueOf(option, { name, value });
      } catch (error) {
        if (!(error instanceof InvalidArgumentError || error instanceof BadValue)) throw error;
        throw refuse(`${quote(value)} will not do: ${error.message}`);
      }
    });
    grid = grid.flatMap(({ settings, flags }) =>
      texts.map((text, at) => ({
        settings: { ...settings, [name]: text },
        flags: { ...flags, [key]: values[at] },
      }))
    );
  }
  return grid;
}
