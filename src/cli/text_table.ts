import { printable } from "./stdio.ts";

export type Cell = string | number | boolean | null | undefined;

/** A number with its thousands marked and about four significant digits; a dash for none. */
export function showNumber(value: number | null | undefined): string {
  if (value === null || value === undefined) return "-";
  const size = Math.abs(value);
  const digits = Number.isInteger(value) || size >= 1000 ? 0 : size >= 100 ? 1 : size >= 1 ? 2 : 3;
  return value.toFixed(digits).replace(/\d(?=(\d{3})+(\.|$))(?<!\.\d*)/g, "$&,");
}

export function showPercent(share: number | null | undefined): string {
  return typeof share === "number" ? `${(share * 100).toFixed(1)} %` : "-";
}

/** Lines up rows in columns: those with numbers to the right, the others to the left. */
export function textTable(rows: readonly (readonly Cell[])[]): string {
  const widths: number[] = [];
  const isNumeric: boolean[] = [];
  const texts = rows.map((row) =>
    row.map((cell, at) => {
      const isText = typeof cell === "string" || typeof cell === "boolean";
      const text = isText ? printable(String(cell)).replaceAll("\n", " ") : showNumber(cell);
      widths[at] = Math.max(widths[at] ?? 0, text.length);
      isNumeric[at] ||= !isText;
      return text;
    })
  );
  const pad = (text: string, at: number): string =>
    isNumeric[at] ? text.padStart(widths[at]) : text.padEnd(widths[at]);
  return texts.map((row) => `${row.map(pad).join("  ").trimEnd()}\n`).join("");
}
