// Chooses a table's columns, or refuses with all that is missing and the flags that would mend it.
import { type ColumnMap, ROLES } from "../../read_options.ts";
import { COLUMNS } from "../../record.ts";
import { bareName, quote } from "../../spelling.ts";
import type { Reading } from "../reading.ts";
import { unixUnitOf } from "../time_column.ts";
import { hintFor, mapColumns, type Mapping, mayBeStart, type Offer, unitOfName } from "./names.ts";
import type { Rows } from "./rows.ts";
import { isDateLike } from "./times.ts";

const MOST_NAMES_SHOWN = 16;
/** Columns of v2 that change a run, and that a table has no role for. */
const V2_ONLY =
  (["deadlineUs", "parents", "historyParent", "priority", "serverInputTokens"] as const)
    .map((field) => bareName(COLUMNS[field].name));

/** Every name that `--columns` may mean. */
export function askedNames(columns: ColumnMap = {}): string[] {
  return Object.values(columns).flatMap((name) => [name, ...name.split("+")]);
}

export function chooseColumns(reading: Reading, rows: Rows): Mapping {
  const { names } = rows;
  const given = reading.options.columns ?? {};
  const offer: Offer = {
    names,
    holdsNumbers: (column) =>
      rows.sample(column).every((value) => /^[\d\s.,'+e-]+$/i.test(String(value))) &&
      !rows.sample(column).some(Array.isArray),
  };
  const { mapping, faults } = mapColumns(offer, given);
  const date = names.findIndex((name) => bareName(name) === "date");
  const [clock] = mapping.time?.length === 1 && date >= 0 ? rows.sample(mapping.time[0]) : [];
  if (/^\d{1,2}:\d\d/.test(String(clock))) mapping.time!.unshift(date);
  const missing = (["input", "output"] as const).filter((role) =>
    !mapping[role] && (given[role] ?? "none") === "none"
  );
  const isUntimed = !mapping.time && !mapping.end && given.time === undefined;
  if (missing.length === 2 && !reading.options.columns) {
    faults.push("not a trace format that we know");
  }
  if (missing.length > 0) {
    faults.push(`no column is known to hold the ${missing.join(" and ")} tokens`);
  }
  if (faults.length > 0) throw reading.error(refusal(reading, rows, offer, mapping, faults));

  const maybeTimes = isUntimed ? names.filter(mayBeStart).slice(0, 3) : [];
  if (maybeTimes.length > 0) {
    reading.caveats.add(
      `rows were read without times; if they start at ${maybeTimes.map(quote).join(" or ")}, say ` +
        "so with --columns time=NAME, and if not with time=none",
    );
  }
  const ignored = names.filter((name) => V2_ONLY.includes(bareName(name)));
  if (ignored.length > 0) {
    reading.caveats.add(
      `${ignored.join(", ")} went unread, as only a v2 CSV (arrival_time_us, input_tokens, ` +
        "output_tokens, no --columns) has such columns",
    );
  }
  return mapping;
}

/** A mapping as `--columns` would give it. */
export function spelled(mapping: Mapping, names: readonly string[]): Record<string, string> {
  return Object.fromEntries(ROLES.flatMap((role) => {
    return mapping[role] ? [[role, mapping[role].map((column) => names[column]).join("+")]] : [];
  }));
}

function refusal(
  reading: Reading,
  rows: Rows,
  offer: Offer,
  mapping: Mapping,
  faults: string[],
): string {
  const { names } = rows;
  const { columns: given = {}, timeUnit } = reading.options;
  const line = spelled(mapping, names);
  for (const role of ["time", "input", "output"] as const) {
    const isWanted = role !== "time" ||
      (given.time === undefined ? names.some(mayBeStart) : given.time !== "none");
    if (isWanted) line[role] ??= hintFor(role, offer, mapping) ?? "NAME";
  }
  if (line.time && !mapping.time && given.time === undefined) faults.push("none for the time");
  const [first] = names.includes(line.time) ? rows.sample(names.indexOf(line.time)) : [];
  const isNumber = typeof first === "number" || (typeof first === "string" && !isDateLike(first));
  const needsUnit = isNumber && !timeUnit && !unitOfName(line.time, names) &&
    !unixUnitOf(Number(first));
  if (needsUnit) faults.push(`the unit of ${quote(line.time)} cannot be told`);

  const roles = ROLES.filter((role) =>
    line[role] && (["time", "input", "output"].includes(role) || given[role])
  );
  const flag = roles.map((role) => `${role}=${line[role].slice(0, 80)}`).join(",").replaceAll(
    "'",
    "'\\''",
  );
  const shown = names.slice(0, MOST_NAMES_SHOWN).map((name) => quote(name)).join(", ");
  const more = names.length > MOST_NAMES_SHOWN
    ? ` and ${names.length - MOST_NAMES_SHOWN} more`
    : "";
  return `${faults.join(", and ")}. It has ${shown || "no columns"}${more}. Name them with ` +
    `--columns '${flag}'${needsUnit ? " --time-unit UNIT (s, ms, us or ns)" : ""}`;
}
