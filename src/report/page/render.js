// Runs in the browser: turns the page's blocks into elements.
import { drawChart } from "./chart.js";
import { colorVariable, el, format, swatch } from "./dom.js";

const percent = (part, whole) => `${whole > 0 ? 100 * part / whole : 0}%`;

function quantity({ value, unit, tone, median, note }) {
  if (median !== undefined) note = `median ${format(median, unit)}`;
  const noted = note && el("small", {}, note);
  return [el("span", { className: tone ?? "" }, format(value, unit)), noted];
}

function figures(block) {
  return block.figures.map((figure) =>
    el("div", { className: "figure" }, el("h3", {}, figure.label), quantity(figure))
  );
}

const isQuantity = (cell) => cell?.value !== undefined;

const swatched = (cell) => [cell.color !== undefined && swatch(cell.color), cell.text ?? cell];

function tableCell(cell) {
  if (cell.bar !== undefined) {
    const bar = el("i", { style: `width: ${percent(cell.bar, 1)}` });
    return el(
      "td",
      { className: "number" },
      el("span", { className: "meter" }, bar),
      quantity(cell),
    );
  }
  if (isQuantity(cell)) return el("td", { className: "number" }, quantity(cell));
  return el("td", { className: cell.tone ?? "" }, swatched(cell));
}

function table({ columns, rows, empty = "None." }) {
  if (rows.length === 0) return el("p", { className: "muted" }, empty);
  const heads = columns.map((column, index) => {
    const className = rows.some((row) => isQuantity(row[index])) ? "number" : "";
    return el("th", { className }, swatched(column));
  });
  const body = rows.map((row) => el("tr", {}, row.map(tableCell)));
  return el("table", {}, el("thead", {}, el("tr", {}, heads)), el("tbody", {}, body));
}

function health({ checks }) {
  const words = (key) => key.replaceAll("_", " ");
  const figure = ([key, value]) =>
    `${words(key.replace(/_ms$/, ""))}: ${format(value, key.endsWith("_ms") ? "ms" : "number")}`;
  const rows = checks.map(({ name, passed, note, ...figures }) => [
    words(name),
    !passed ? { text: "failed", tone: "bad" } : { text: "ok", tone: note ? "muted" : "good" },
    { text: note ?? Object.entries(figures).map(figure).join(" · "), tone: passed ? "muted" : "" },
  ]);
  return table({ columns: ["Check", "Result", "Detail"], rows, empty: "No check applies." });
}

function waterfall({ lanes }) {
  const spanS = Math.max(1e-3, ...lanes.map(({ bars }) => Math.max(...bars.map((b) => b.endS))));
  const bar = ({ startS, firstTokenS, endS, failed, label }) =>
    el("i", {
      className: failed ? "bar failed" : "bar",
      title: label,
      style: `left: ${percent(startS, spanS)}; width: ${percent(endS - startS, spanS)}; ` +
        `--wait: ${percent(firstTokenS - startS, endS - startS)}`,
    });
  const lane = ({ label, bars }) => [
    el("span", { title: label }, label),
    el("div", { className: "lane" }, bars.map(bar)),
  ];
  const ticks = [0, 1, 2, 3, 4].map((step) => el("span", {}, format(spanS * step / 4, "s")));
  const key = [[1, "to first token"], [0, "generating"], ["bad", "failed"]]
    .map(([color, text]) => el("span", {}, swatch(color), text));
  const scale = [el("span"), el("div", { className: "ticks" }, ticks)];
  return [
    el("div", { className: "lanes" }, lanes.flatMap(lane), scale),
    el("div", { className: "key" }, key),
  ];
}

function shares({ parts, unit, empty }) {
  if (parts.length === 0) return el("p", { className: "muted" }, empty);
  const whole = parts.reduce((sum, { value }) => sum + value, 0);
  const segments = parts.map(({ label, value }, color) =>
    el("i", {
      title: label,
      style: `width: ${percent(value, whole)}; background: var(${colorVariable(color)})`,
    })
  );
  const key = parts.map(({ label, value }, color) =>
    el("span", {}, swatch(color), `${label} `, el("b", {}, format(value, unit)))
  );
  return [el("div", { className: "stack" }, segments), el("div", { className: "key" }, key)];
}

const CONTENTS = {
  figures,
  table,
  health,
  waterfall,
  shares,
  finding: (
    { finding, text, tone = "" },
  ) => [el("b", { className: tone }, finding), el("p", {}, text)],
  commands: ({ commands }) =>
    commands.flatMap((
      [label, command],
    ) => [
      el("small", {}, label),
      el("pre", {}, command.split(/(?<= )(?=--)/).map((words) => el("span", {}, words))),
    ]),
  heading: ({ text }) => text,
  text: ({ text }) => text,
};

/** Appends a block to `parent`, and gives a function that shows a newer state of it. */
export function mount(parent, block) {
  const { kind, title, note, wide, across, tone = "" } = block;
  const tag = { heading: "h2", text: "p" }[kind] ?? "div";
  const body = el(tag, { className: title ? kind : `${kind} ${tone}` });
  const head = el("h3", {}, title, note && el("small", {}, note));
  const className = `card ${wide ? "wide" : across ? `across-${across}` : ""}`;
  const whole = parent.appendChild(title ? el("section", { className }, head, body) : body);
  const show = kind === "chart"
    ? drawChart(body, block)
    : (next) => body.replaceChildren(...[CONTENTS[kind](next)].flat());
  const update = (next) => {
    whole.hidden = next.hidden;
    show(next);
  };
  update(block);
  return update;
}

const page = JSON.parse(document.getElementById("page").textContent);
const brand = el("b", { className: "brand" }, "replay");
const names = el("div", {}, el("h1", {}, brand, page.title), el("p", {}, page.subtitle));
export const header = document.body.appendChild(el("header", {}, names));
const facts = (page.facts ?? []).map(([label, text]) =>
  el("div", {}, el("dt", {}, label), el("dd", {}, text))
);
if (facts.length > 0) document.body.append(el("dl", {}, facts));
export const main = document.body.appendChild(el("main"));
document.title = `${page.title} · replay`;
for (const block of page.blocks) mount(main, block);
