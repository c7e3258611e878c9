import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { answer, completion, inferenceServer, until } from "../live/scripted_server.ts";
import { scratch } from "./binary.ts";
import { endlessRun, startSteered } from "./steered.ts";

const MARKUP = "<script>globalThis.ran=1</script><img src=x>";

const finder = "command -v chromium || command -v chromium-browser || command -v google-chrome";
const executablePath = spawnSync("sh", ["-c", finder], { encoding: "utf8" }).stdout.trim();
if (!executablePath) console.warn("skipping the browser test: there is no Chromium on the PATH");

/** Waits until the page has drawn this many charts, each with a coloured line in it. */
function drawn(page, charts) {
  return page.waitForFunction((charts) => {
    const coloured = [...document.querySelectorAll("canvas")].filter((canvas) => {
      // A chart is hidden until it has something to show.
      if (canvas.width === 0) return false;
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      // Axes and text are grey; every series' colour has channels far apart.
      const spread = (rgb) => Math.max(...rgb) - Math.min(...rgb);
      return data.some((alpha, at) =>
        at % 4 === 3 && alpha > 100 && spread(data.subarray(at - 3, at)) > 100
      );
    });
    return coloured.length === charts;
  }, charts);
}

Deno.test("in a browser, a run is steered from its dashboard and its report opens", {
  ignore: !executablePath,
}, async () => {
  using folder = scratch();
  let scrapes = 0;
  const metrics = () =>
    "vllm:num_requests_waiting 2\nvllm:num_requests_running 3\nvllm:kv_cache_usage_perc 0.5\n" +
    `vllm:num_preemptions_total ${scrapes++}\n`;
  await using server = await inferenceServer(async (request, socket) => {
    if (server.calls.length === 2) return answer(500, "");
    // The first token comes alone, so that the reply has a pace.
    const reply = completion(request);
    const cut = reply.indexOf("\n\n\r\n") + 4;
    socket.write(reply.slice(0, cut));
    await sleep(30);
    return reply.slice(cut);
  }, { metrics });
  await using browser = await chromium.launch({ executablePath });
  const report = folder.path("run.html");
  const args = [...endlessRun(folder, server, MARKUP), "--report-html", report];
  await using run = await startSteered([...args, "--status-token", "s3cret"], { token: "s3cret" });
  const page = await browser.newPage({ httpCredentials: { username: "", password: "s3cret" } });
  page.setDefaultTimeout(60_000);
  const [faults, requested] = [[], []];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("request", (request) => requested.push(request.url()));
  page.on("dialog", (dialog) => dialog.accept());
  const press = async (name, phase) => {
    await page.getByRole("button", { name }).click();
    await page.locator("#phase", { hasText: phase }).waitFor();
  };
  const showsMarkupAsText = async () => {
    await page.getByText(MARKUP).first().waitFor();
    assert.deepEqual(await page.evaluate(() => [globalThis.ran, document.images.length]), [
      undefined,
      0,
    ]);
  };

  await page.goto(run.url);
  await showsMarkupAsText();
  await drawn(page, 10);
  await press("Pause", "paused");
  await run.reaches(({ phase, recent }) => phase === "paused" && recent.in_flight_requests === 0);
  const sent = server.calls.length;
  await page.getByLabel("Sessions / s").fill("30");
  await press("Set", "paused");
  await run.reaches(({ load }) => load.rate === 30);
  assert.equal(server.calls.length, sent);
  await press("Resume", "running");
  await until(() => server.calls.length > sent);
  await press("Stop", "done");
  assert.equal((await run.ended).status, 0);
  assert.deepEqual(requested.filter((url) => !url.startsWith(run.url)), []);

  requested.length = 0;
  await page.goto(pathToFileURL(report).href);
  await showsMarkupAsText();
  await drawn(page, 13);
  await page.getByText(`1 of ${server.calls.length} failed`).waitFor();
  const plot = page.locator(".u-over").nth(3);
  const timeShown = async () => {
    await plot.hover({ position: { x: 150, y: 50 } });
    await plot.hover({ position: { x: 200, y: 50 } });
    return await page.locator(".u-legend").nth(3).locator(".u-value").first().textContent();
  };
  const whole = await timeShown();
  await plot.dragTo(plot, {
    sourcePosition: { x: 5, y: 50 },
    targetPosition: { x: 80, y: 50 },
    steps: 4,
  });
  assert.notEqual(await timeShown(), whole, "a drag zooms in");
  await plot.dblclick();
  assert.equal(await timeShown(), whole, "a double click zooms out");
  assert.deepEqual([faults, requested], [[], [pathToFileURL(report).href]]);
});
