// When a spec's clients and cohorts are active, and how those active together share the rate.
import type { Source, SpecWindow } from "./schema.ts";

const HOUR_US = 3600e6;
const DRAIN_SLICES = 10;

/** cos(15° × n). Math.cos may differ between runtimes, and a workload must not. */
const COSINES = [1, 0.9659258263, 0.8660254038, Math.SQRT1_2, 0.5, 0.2588190451, 0];

const span = (start_us: number, lengthUs: number): SpecWindow => ({
  start_us,
  end_us: start_us + Math.max(1, Math.floor(lengthUs)),
});

/** A source's windows; none if it is always active. */
export function windowsOf({ lifecycle, diurnal, spike, drain }: Source): SpecWindow[] {
  const windows = [...lifecycle?.windows ?? []];
  for (let hour = 0; diurnal && hour < 24; hour++) {
    const apart = 12 - Math.abs(12 - Math.abs(hour - diurnal.peak_hour));
    const cosine = apart <= 6 ? COSINES[apart] : -COSINES[12 - apart];
    const trough = 1 / diurnal.peak_to_trough_ratio;
    windows.push(span(hour * HOUR_US, HOUR_US * (trough + (1 - trough) * (1 + cosine) / 2)));
  }
  if (spike) {
    windows.push({ ...span(spike.start_time_us, spike.duration_us), trace_rate: spike.trace_rate });
  }
  if (drain) {
    const sliceUs = Math.max(1, Math.floor(drain.ramp_duration_us / DRAIN_SLICES));
    if (drain.start_time_us > 0) windows.push(span(0, drain.start_time_us));
    for (let slice = 0; slice < DRAIN_SLICES; slice++) {
      const activeUs = sliceUs * (DRAIN_SLICES - slice) / DRAIN_SLICES;
      windows.push(span(drain.start_time_us + slice * sliceUs, activeUs));
    }
  }
  return windows;
}

/** Whether a window has a rate, arrivals or lengths of its own. */
export function hasOwnTraffic(window: SpecWindow): boolean {
  const { trace_rate, arrival, input_distribution, output_distribution } = window;
  return (trace_rate ?? arrival ?? input_distribution ?? output_distribution) !== undefined;
}

/** The same stretches of time, in order and without overlap. */
export function joined(windows: readonly SpecWindow[]): SpecWindow[] {
  const spans: SpecWindow[] = [];
  for (const { start_us, end_us } of windows.toSorted((a, b) => a.start_us - b.start_us)) {
    const last = spans.at(-1);
    if (last && start_us <= last.end_us) last.end_us = Math.max(last.end_us, end_us);
    else spans.push({ start_us, end_us });
  }
  return spans;
}

/** The summed weights of the sources that are active at any time in `during`; none means always. */
export function weightDuring(
  sources: readonly { readonly fraction: number; readonly windows: readonly SpecWindow[] }[],
  during: readonly SpecWindow[],
): number {
  const overlaps = (a: SpecWindow): boolean =>
    during.length === 0 || during.some((b) => a.start_us < b.end_us && b.start_us < a.end_us);
  return sources.reduce((sum, { fraction, windows }) => {
    const first = windows.find(overlaps);
    return sum + (first || windows.length === 0 ? first?.trace_rate ?? fraction : 0);
  }, 0);
}
