// The shell of every page: one file that holds its style, its scripts and its data.
import { createHash } from "node:crypto";
import uplotScript from "uplot/dist/uPlot.iife.min.js" with { type: "text" };
import uplotStyle from "uplot/dist/uPlot.min.css" with { type: "text" };
import type { Page } from "./blocks.ts";
import chartScript from "./chart.js" with { type: "text" };
import domScript from "./dom.js" with { type: "text" };
import renderScript from "./render.js" with { type: "text" };
import style from "./style.css" with { type: "text" };

/** What a page that changes adds to the shell. */
export interface Extension {
  /** A module that may import from the page's own scripts. */
  script: string;
  style: string;
}

/** The page as HTML that needs no network. Only with an extension may it call its own server. */
export function renderPage(page: Page, extension?: Extension): string {
  // Joined into one module, the scripts see each other's names and have nothing to import.
  const modules = [domScript, chartScript, renderScript, extension?.script ?? ""];
  const script = uplotScript + modules.join("\n").replace(/^import [^;]*;/gm, "");
  const hash = createHash("sha256").update(script).digest("base64");
  const policy = `default-src 'none'; script-src 'sha256-${hash}'; style-src 'unsafe-inline'; ` +
    `img-src data:; base-uri 'none'; form-action 'none'${extension ? "; connect-src 'self'" : ""}`;
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>replay</title>
<link rel="icon" href="data:,">
<style>${uplotStyle}${style}${extension?.style ?? ""}</style>
</head>
<body>
<noscript>This page draws itself with JavaScript.</noscript>
<script id="page" type="application/json">${embed({ version: 1, ...page })}</script>
<script type="module">${script}</script>
</body>
</html>
`;
}

/** JSON that cannot end its element, with fractions cut to the digits that a page can show. */
function embed(data: object): string {
  const shorten = (_: string, value: unknown): unknown =>
    typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(7)) : value;
  return JSON.stringify(data, shorten).replaceAll("<", "\\u003c");
}
