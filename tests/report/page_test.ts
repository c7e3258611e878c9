import assert from "node:assert/strict";
import { format } from "../../src/report/page/dom.js";
import { renderPage } from "../../src/report/page/page.ts";
import { pageData } from "./page_data.ts";

Deno.test("text cannot leave the page's data, and reads back unchanged", () => {
  const title = `</script><!--<script>alert("x")</script>\u2028`;
  const html = renderPage({ title, blocks: [] });
  assert.equal(html.match(/<script|<\/script|<!--/g).length, 4);
  assert.equal(pageData(html).title, title);
});

Deno.test("a page refers to nothing outside itself, and forbids connections", () => {
  const html = renderPage({ title: "offline", blocks: [] });
  assert.doesNotMatch(html, /(src|href)="(?!data:)|@import|url\(|^import |connect-src/m);
  assert.match(html, /default-src 'none'/);
});

Deno.test("numbers are shown in the unit that suits their size", () => {
  const cases = [
    [0.4321, "ms", "0.432 ms"],
    [1234.5, "ms", "1.23 s"],
    [179.7, "s", "3m"],
    [9000, "s", "2h 30m"],
    [1234567, "number", "1,234,567"],
    [0.0312, "ratio", "3.12%"],
    [0.999999, "ratio", ">99.9%"],
    [null, "ms", "–"],
  ];
  for (const [value, unit, text] of cases) assert.equal(format(value, unit), text);
});
