// A page is data. The script in the page turns these blocks into elements, and only ever sets
// text, so nothing in them can become markup.

/** How a number is shown. "ms" and "s" pick a readable unit; "ratio" is shown in percent. */
export type Unit = "ms" | "s" | "ratio" | "number";

/** Colours a figure. */
export type Tone = "good" | "bad" | "warn" | "muted";

/** A number with its unit; null is shown as a dash. */
export interface Quantity {
  value: number | null;
  unit?: Unit;
  tone?: Tone;
  /** Small text beside the number. */
  note?: string;
  /** Shown as the note, in the same unit. */
  median?: number | null;
  /** In a table, a bar beside the number, from 0 to 1. */
  bar?: number;
}

/** A row of large figures. */
export interface Figures {
  kind: "figures";
  figures: (Quantity & { label: string })[];
}

/** What all cards have. Cards flow two or three to a row, unless `wide`. */
export interface Card {
  title: string;
  note?: string;
  wide?: boolean;
  /** This many to a row, where there is room. */
  across?: 2 | 4;
}

/** A table cell. `color` puts the swatch of that series before the text. */
export type Cell = string | Quantity | { text: string; tone?: Tone; color?: number };

/** A table. Columns of quantities are aligned right. */
export interface Table extends Card {
  kind: "table";
  columns: (string | { text: string; color: number })[];
  rows: Cell[][];
  /** Shown in place of a table with no rows. */
  empty?: string;
}

/** One axis of a chart. It starts at 0 unless it is logarithmic or has a `min`. */
export interface Axis {
  label?: string;
  unit?: Unit;
  log?: boolean;
  /** Label whole numbers only. */
  whole?: boolean;
  min?: number;
  max?: number;
}

/** One set of points. The series of a chart need not share their x values. */
export interface Series {
  label: string;
  x: number[];
  /** Null leaves a gap. */
  y: (number | null)[];
  /**
   * "line" (the default) and "area" need a rising x. "points" is a scatter plot. "path" joins its
   * points in the order given, so it may bend back.
   */
  style?: "line" | "area" | "points" | "path";
  /** An index into the palette, or a tone. By default, the series' own index. */
  color?: number | Tone;
  dashed?: boolean;
}

/** A chart. */
export interface Chart extends Card {
  kind: "chart";
  x: Axis;
  y: Axis;
  series: Series[];
  /** A ringed point if it has both x and y, else a rule across the chart. */
  marks?: { label: string; x?: number; y?: number }[];
  /** Draws y = x, and gives both axes one range. */
  diagonal?: boolean;
}

/** A request in a waterfall. Times count from its lane's origin. */
export interface Bar {
  startS: number;
  firstTokenS: number;
  endS: number;
  failed: boolean;
  /** Shown when the pointer rests on the bar. */
  label: string;
}

/** Requests on a time line, a lane for each session. */
export interface Waterfall extends Card {
  kind: "waterfall";
  lanes: { label: string; bars: Bar[] }[];
}

/** Health checks as the summary has them: a name, a verdict, and any figures. */
export interface Health extends Card {
  kind: "health";
  checks: readonly { name: string; passed: boolean; note?: string }[];
}

/** One bar, divided among the parts of a whole. */
export interface Shares extends Card {
  kind: "shares";
  unit: Unit;
  parts: { label: string; value: number }[];
  /** Shown in place of a bar with no parts. */
  empty?: string;
}

/** A finding: a few large words, and a sentence on them. */
export interface Finding extends Card {
  kind: "finding";
  finding: string;
  text: string;
  tone?: Tone;
}

/** Commands to copy, each under its label. */
export interface Commands extends Card {
  kind: "commands";
  commands: [label: string, command: string][];
}

/** A heading between groups of cards, or a paragraph. */
export interface Prose {
  kind: "heading" | "text";
  text: string;
  tone?: Tone;
}

/** A part of a page. */
export type Block =
  | Figures
  | Table
  | Chart
  | Waterfall
  | Health
  | Shares
  | Finding
  | Commands
  | Prose;

/** A whole page. */
export interface Page {
  title: string;
  subtitle?: string;
  /** What the figures are of, such as the deployment and the SLO. */
  facts?: [label: string, text: string][];
  blocks: Block[];
}
