// Runs in the browser: follows a run's event stream, and sends its commands.
import { el, format } from "../report/page/dom.js";
import { header, main, mount } from "../report/page/render.js";
import { attainmentFigures, bottleneckCard, breakdownCard } from "../report/page/run_blocks.js";

const KEPT_SAMPLES = 3600;
const MOST_CAUSES = 8;
const LOAD_LABELS = { speed: "Speed ×", rate: "Sessions / s", concurrency: "Sessions" };

let samples = [];

function headline(status) {
  const { recent, completed_requests: completed } = status;
  const failed = status.failed_requests + status.timed_out_requests + status.dropped_unservable;
  const latency = (label, name) => ({
    label: `${label} p99`,
    value: status[`${name}_p99_ms`],
    unit: "ms",
    median: status[`${name}_p50_ms`],
  });
  const figures = [
    { label: "Completed", value: completed, note: `${format(recent.responses_per_sec)} / s now` },
    {
      label: "Failure rate",
      value: completed + failed > 0 ? failed / (completed + failed) : null,
      unit: "ratio",
      tone: failed > 0 ? "bad" : undefined,
      note: `${format(failed)} failed`,
    },
    latency("TTFT", "ttft"),
    latency("Inter-token", "itl"),
    latency("End-to-end", "e2e"),
    {
      label: "Active sessions",
      value: recent.active_sessions,
      note: `${format(recent.in_flight_requests)} requests in flight`,
    },
    { label: "Cache hits", value: status.cache_hit_rate, unit: "ratio", note: "of prompt tokens" },
    ...attainmentFigures(status),
  ];
  return { kind: "figures", figures };
}

function overTime(title, unit, lines, note) {
  return () => {
    const x = samples.map((sample) => sample.time_s);
    const series = lines.map(([label, key, style, color]) => (
      { label, style, color, x, y: samples.map((sample) => sample[key]) }
    ));
    return { kind: "chart", title, note, x: { unit: "s", min: x[0] }, y: { unit }, series };
  };
}

/** A chart of what the servers tell. It stays hidden while they tell nothing. */
function gauge(title, unit, line, max) {
  const chart = overTime(title, unit, [line]);
  return () => ({
    ...chart(),
    y: { unit, max },
    across: 4,
    hidden: samples.every((sample) => typeof sample[line[1]] !== "number"),
  });
}

function percentiles(title, name, note) {
  const lines = [["p50", 0], ["p90", 2], ["p99", 1]];
  return overTime(
    title,
    "ms",
    lines.map(([p, color]) => [p, `${name}_${p}_ms`, "line", color]),
    note,
  );
}

function errors({ errors }) {
  const rows = errors.slice(0, MOST_CAUSES)
    .map((error) => [error.cause, error.last_session, { value: error.count }]);
  const rest = errors.slice(MOST_CAUSES);
  if (rest.length > 0) {
    const value = rest.reduce((sum, error) => sum + error.count, 0);
    rows.push([{ text: `${rest.length} more, listed in /api/status`, tone: "muted" }, "", {
      value,
    }]);
  }
  const columns = ["Cause", "Last session", "Requests"];
  return { kind: "table", title: "Errors", empty: "No request has failed.", columns, rows };
}

const PANELS = [
  headline,
  ({ warnings = [] }) => ({
    kind: "text",
    tone: "warn",
    text: warnings.join("\n"),
    hidden: warnings.length === 0,
  }),
  (status) => bottleneckCard(status.bottleneck),
  (status) => breakdownCard(status.ttft_breakdown),
  overTime("Requests per second", "number", [
    ["completed", "responses_per_sec", "area"],
    ["failed", "errors_per_sec", "area", "bad"],
  ]),
  overTime("Output tokens per second", "number", [["tokens", "tokens_per_sec", "area"]]),
  overTime("In flight", "number", [
    ["requests", "in_flight_requests", "area"],
    ["sessions", "active_sessions", "line", 3],
  ]),
  percentiles("Time to first token", "ttft"),
  percentiles("Inter-token latency", "itl", "each reply's mean"),
  percentiles("End-to-end latency", "e2e"),
  gauge("Queue", "number", ["requests waiting", "waiting_requests", "area", 1]),
  gauge("Batch", "number", ["requests running", "running_requests", "area", 0]),
  gauge("KV cache", "ratio", ["in use", "kv_usage", "area", 2], 1),
  gauge("Preemptions", "number", ["a second", "preemptions_per_sec", "area", 4]),
  errors,
  (status) => ({ kind: "health", title: "Health", checks: status.health }),
];

const notice = el("p", { className: "bad", role: "alert" });

async function send(method, route, body) {
  try {
    const response = await fetch(`api/${route}`, { method, body: JSON.stringify(body) });
    notice.textContent = response.ok ? "" : (await response.json()).error.message;
  } catch {
    notice.textContent = "The run did not answer.";
  }
}

const button = (text, onclick) => el("button", { onclick, hidden: true }, text);
const buttons = {
  pause: button("Pause", () => send("POST", "pause")),
  resume: button("Resume", () => send("POST", "resume")),
  stop: button("Stop", () => confirm("Stop this run?") && send("POST", "stop")),
};
const loadLabel = el("span");
const loadInput = el("input", { type: "number", step: "any", min: 0, required: true });
const loadForm = el(
  "form",
  { hidden: true },
  el("label", {}, loadLabel, loadInput),
  el("button", {}, "Set"),
);
loadForm.onsubmit = (event) => {
  event.preventDefault();
  send("PATCH", "load", { [loadInput.name]: loadInput.valueAsNumber });
};
const phase = el("span", { id: "phase" }, "connecting");
const alarm = el("b", { className: "bad" });
const progress = el("progress", { hidden: true });
header.append(el("div", { className: "controls" }, alarm, phase, loadForm, Object.values(buttons)));
main.before(progress, notice);

function showControls(name, commands) {
  phase.textContent = phase.className = name;
  const steerable = name === "running" || name === "paused";
  const offered = (type) => steerable && commands.includes(type);
  buttons.pause.hidden = !offered("pause") || name === "paused";
  buttons.resume.hidden = !offered("resume") || name === "running";
  buttons.stop.hidden = !offered("stop");
  loadForm.hidden = !offered("load");
}

function showHeader(status) {
  showControls(status.phase, status.commands);
  const failing = status.health.filter((check) => !check.passed).length;
  alarm.textContent = failing > 0 ? `health: ${failing} failed` : "";
  const [[setting, value] = ["", ""]] = Object.entries(status.load);
  loadLabel.textContent = LOAD_LABELS[setting];
  // Only a change in the run replaces what the user is typing.
  if (loadInput.defaultValue !== String(value)) {
    Object.assign(loadInput, { name: setting, defaultValue: value, value });
  }
  const { elapsed_s: elapsed, ended_requests: ended, fraction } = status.progress;
  Object.assign(progress, { hidden: fraction === null, value: fraction ?? 0 });
  header.querySelector("p").textContent = `${format(ended)} requests in ${format(elapsed, "s")}` +
    (fraction === null ? "" : ` · ${Math.floor(fraction * 100)}% done`);
}

let updates;
const events = new EventSource("api/events");
events.addEventListener("history", ({ data }) => samples = JSON.parse(data));
events.addEventListener("status", ({ data }) => {
  const status = JSON.parse(data);
  if (status.recent.time_s !== samples.at(-1)?.time_s) {
    samples = [...samples.slice(1 - KEPT_SAMPLES), status.recent];
  }
  if (status.phase === "done") events.close();
  showHeader(status);
  updates ??= PANELS.map((panel) => mount(main, panel(status)));
  updates.forEach((update, index) => update(PANELS[index](status)));
});
events.addEventListener("error", () => showControls("disconnected", []));
