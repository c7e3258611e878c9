// Runs in the browser: elements and numbers.

/** An element. Strings among the children become text, and empty children are left out. */
export function el(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter(Boolean));
  return element;
}

/** The CSS variable of a palette index or a tone. */
export function colorVariable(color) {
  return typeof color === "number" ? `--series-${color % 8}` : `--${color}`;
}

export function swatch(color) {
  return el("i", { className: "swatch", style: `background: var(${colorVariable(color)})` });
}

const THREE_DIGITS = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });

function digits(value) {
  return (Math.abs(value) >= 100 ? WHOLE : THREE_DIGITS).format(value);
}

function duration(seconds) {
  if (seconds === 0) return "0";
  if (Math.abs(seconds) < 1) return `${digits(seconds * 1000)} ms`;
  if (seconds < 120 && seconds !== 60) return `${digits(seconds)} s`;
  const [size, large, small] = seconds < 7200 ? [1, "m", "s"] : [60, "h", "m"];
  const steps = Math.round(seconds / size);
  return `${Math.floor(steps / 60)}${large}${steps % 60 ? ` ${steps % 60}${small}` : ""}`;
}

/** A number as people read it. */
export function format(value, unit) {
  if (value === null || value === undefined) return "–";
  if (unit === "ms") return duration(value / 1000);
  if (unit === "s") return duration(value);
  if (unit !== "ratio") return digits(value);
  // One failure in a million must not round to "100%".
  return value < 1 && value >= 0.9995 ? ">99.9%" : `${digits(value * 100)}%`;
}
