// Runs in the browser: draws a chart block with uPlot.
import { colorVariable, el, format } from "./dom.js";

const CHART_HEIGHT = 220;
const LOG_STEPS = [[1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7], [
  1,
  1.2,
  1.5,
  2,
  2.5,
  3,
  4,
  5,
  6,
  7,
  8,
]];
const WHOLE_STEPS = [1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7].flatMap((n) => [n, 2 * n, 5 * n]);
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];
const TIME_STEPS = [0.001, 0.01, 0.05, 0.1, 0.2, 0.5, ...CLOCK_STEPS, 86400, 864e3, 864e4, 864e5];

const css = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const isScatter = ({ style }) => style === "points" || style === "path";

/** Puts a chart into `host`, and gives a function that replaces its series' points. */
export function drawChart(host, chart) {
  let zoom;
  const scale = (key) => ({
    time: false,
    distr: chart[key].log ? 3 : 1,
    range: () => (key === "x" && zoom) || extent(chart, key),
  });
  const zoomIn = (plot) => {
    const { left, width } = plot.select;
    if (width < 5) return;
    zoom = [plot.posToVal(left, "x"), plot.posToVal(left + width, "x")];
    plot.setSelect({ width: 0, height: 0 }, false);
    plot.setData(plot.data);
  };
  const options = {
    width: 400,
    height: CHART_HEIGHT,
    padding: [12, 20, 0, 0],
    pxAlign: false,
    scales: { x: scale("x"), y: scale("y") },
    axes: [chartAxis(chart.x, false), chartAxis(chart.y, true)],
    series: [
      { label: chart.x.label ?? "at", value: (_, value) => legendValue(value, chart.x) },
      ...chart.series.map((series, index) => chartSeries(series, index, chart.y)),
    ],
    cursor: { y: false, drag: { x: !chart.diagonal, setScale: false } },
    legend: { markers: { width: 2, dash: "solid", fill: markerFill } },
    hooks: { setSelect: [zoomIn], draw: [(plot) => drawMarks(plot, chart)] },
  };
  const frame = host.appendChild(el("div", { className: "plot" }));
  const plot = new uPlot(options, align(chart), frame);
  frame.addEventListener("dblclick", () => zoom = undefined, { capture: true });
  new ResizeObserver(() => plot.setSize({ width: frame.clientWidth, height: CHART_HEIGHT }))
    .observe(frame);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());
  return (next) => plot.setData(align(chart = next));
}

/** A dashed series has a hollow marker. */
function markerFill({ series }, index) {
  return series[index].dash ? "none" : series[index].stroke();
}

function legendValue(value, axis) {
  return value === null || value === undefined ? "" : format(value, axis.unit);
}

/** uPlot wants one rising x for all series. Scattered points may share an x, so each gets a row. */
function align({ series, x: xAxis, y: yAxis }) {
  const drawable = (value, axis) => axis.log && value <= 0 ? null : value;
  const points = series.flatMap(({ x, y }, column) =>
    x.map((at, index) => ({ column, x: drawable(at, xAxis), y: drawable(y[index], yAxis) }))
  );
  const [xs, columns] = [[], series.map(() => [])];
  for (const { column, x, y } of points.filter((p) => p.x !== null).sort((a, b) => a.x - b.x)) {
    if (xs.at(-1) !== x || columns[column].length === xs.length) xs.push(x);
    columns[column][xs.length - 1] = y;
  }
  return [xs, ...columns.map((column) => Array.from(xs, (_, row) => column[row]))];
}

/** The range that holds every point and mark. */
function extent(chart, key) {
  const axis = chart[key];
  let [low, high] = [Infinity, -Infinity];
  for (const side of chart.diagonal ? ["x", "y"] : [key]) {
    for (const value of [...chart.series, ...chart.marks ?? []].flatMap((item) => item[side])) {
      if (typeof value !== "number" || (axis.log && value <= 0)) continue;
      [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  if (low > high) [low, high] = [1, 1];
  if (axis.log) return [axis.min ?? low / 1.15, axis.max ?? high * 1.15];
  const room = key === "y" || chart.series.some(isScatter) ? 1.06 : 1;
  low = axis.min ?? Math.min(0, low);
  return [low, axis.max ?? (high > low ? high * room : low + 1)];
}

/** Round values on a logarithmic axis, few enough to label them all. */
function logSplits(_plot, _axis, min, max) {
  const steps = LOG_STEPS.findLast((steps) => steps.length * Math.log10(max / min) <= 6.5) ?? [1];
  const splits = [];
  for (let power = Math.floor(Math.log10(min)); 10 ** power <= max; power++) {
    splits.push(...steps.map((step) => step * 10 ** power));
  }
  const inside = splits.filter((value) => value >= min && value <= max);
  return inside.length > 0 ? inside : [Math.sqrt(min * max)];
}

function chartAxis(axis, vertical) {
  return {
    ...axis.log && { splits: logSplits, filter: (_, splits) => splits },
    ...axis.unit === "s" && { incrs: TIME_STEPS },
    ...axis.whole && { incrs: WHOLE_STEPS },
    label: axis.label,
    labelSize: 18,
    labelFont: `12px ${css("--font")}`,
    font: `11px ${css("--font")}`,
    size: vertical ? 58 : 26,
    space: vertical ? 36 : 70,
    stroke: () => css("--muted"),
    grid: { stroke: () => css("--grid"), width: 1 },
    ticks: { show: false },
    values: (_, splits) => splits.map((value) => format(value, axis.unit)),
  };
}

function chartSeries(series, index, yAxis) {
  const color = () => css(colorVariable(series.color ?? index));
  const dots = {
    show: true,
    width: 0,
    size: series.style === "points" && series.x.length > 50 ? 4 : 7,
  };
  const joined = (plot) => {
    const stroke = new Path2D();
    series.x.forEach((x, at) => {
      if (series.y[at] !== null) stroke.lineTo(...position(plot, x, series.y[at]));
    });
    return { stroke };
  };
  return {
    label: series.label,
    stroke: color,
    width: 1.75,
    dash: series.dashed ? [5, 4] : undefined,
    value: (_, value) => legendValue(value, yAxis),
    points: { show: false, filter: loneIndices, width: 0, size: 4, fill: color },
    ...series.style === "area" && { fill: () => `${color()}22` },
    ...series.style === "path" && { paths: joined, points: { ...dots, fill: color } },
    ...series.style === "points" &&
      { paths: () => null, points: { ...dots, fill: () => `${color()}99` } },
  };
}

/** A point between two gaps has no line, so it needs a dot. */
function loneIndices(plot, column) {
  const ys = plot.data[column];
  const rows = [...ys.keys()].filter((row) => ys[row] !== undefined);
  const filled = (at) => typeof ys[rows[at]] === "number";
  return rows.filter((_, at) => filled(at) && !filled(at - 1) && !filled(at + 1));
}

function position(plot, x, y) {
  return [plot.valToPos(x, "x", true), plot.valToPos(y, "y", true)];
}

function drawMarks(plot, { marks = [], diagonal }) {
  const { ctx, bbox: { left, top, width, height } } = plot;
  const px = devicePixelRatio;
  const rule = (x0, y0, x1, y1) => {
    ctx.setLineDash([4 * px, 4 * px]);
    ctx.stroke(new Path2D(`M${x0} ${y0}L${x1} ${y1}`));
  };
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = css("--text");
  Object.assign(ctx, {
    lineWidth: px,
    font: `${11 * px}px ${css("--font")}`,
    textBaseline: "bottom",
  });
  if (diagonal) rule(left, top + height, left + width, top);
  for (const mark of marks) {
    let [x, y] = position(plot, mark.x, mark.y);
    if (mark.x === undefined) rule(x = left, y, left + width, y);
    else if (mark.y === undefined) rule(x, top, x, top + height), y = top + height;
    else {
      ctx.setLineDash([]);
      ctx.beginPath();
      ctx.arc(x, y, 7 * px, 0, 2 * Math.PI);
      ctx.stroke();
    }
    const side = x > left + width / 2 ? -1 : 1;
    ctx.textAlign = side < 0 ? "right" : "left";
    ctx.fillText(mark.label, x + side * 8 * px, y - 5 * px);
  }
  ctx.restore();
}
