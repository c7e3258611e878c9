// A whole capacity search over the Azure trace, beside one BLIS replay of it.
import assert from "node:assert/strict";
import { resolve } from "node:path";
import { BINARY, replayJson, scratch } from "../e2e/binary.ts";
import { measure, optional, show, target } from "./measure.ts";

const DEPLOYMENT = [
  ...["--model", "meta-llama/llama-3.1-8b-instruct", "--hardware", "H100", "--tp", 1],
  ...["--latency-model", "trained-physics"],
];
const SLO = ["--slo-ttft", "1s", "--slo-itl", "50ms"];
const ATTAINMENT = 0.99;

const data = optional("REPLAY_DATA", "the capacity search");
const blisFolder = data && optional("BLIS_DIR", "the comparison with BLIS");
if (data) {
  using folder = scratch();
  const azure = resolve(data, "data/azure/AzureLLMInferenceTrace_conv.csv");
  const flags = [azure, ...DEPLOYMENT, ...SLO];
  const search = (...more) => measure([BINARY, "sweep", ...flags, "--search", "speed", ...more]);
  const [usual, threaded] = [search(), search("--threads", 3)];
  assert.equal(threaded.stdout, usual.stdout);
  const { answer, results: [{ points }] } = JSON.parse(threaded.stdout);
  show(`search of ${points.length} points: speed ${answer}`, usual);
  show("the same on three threads", threaded);

  const attainmentAt = (speed) => replayJson([...flags, "--speed", speed]).slo_attainment;
  target("attainment of a replay at the answer", attainmentAt(answer), { atLeast: ATTAINMENT });
  target("attainment at 5 % more", attainmentAt(answer * 1.05), { atMost: ATTAINMENT - 1e-6 });

  if (blisFolder) {
    measure([BINARY, "convert", azure, "--trace-output", folder.path("azure")]);
    const blis = measure([
      ...[resolve(blisFolder, "blis"), "replay", ...DEPLOYMENT],
      ...["--trace-header", folder.path("azure.yaml"), "--trace-data", folder.path("azure.csv")],
      ...["--cache-signal-delay", 0, "--horizon", 1e15],
    ], { cwd: blisFolder });
    assert.match(blis.stdout, /"completed_requests": 19366\b/);
    show("one BLIS replay", blis);
    target("the search's time over BLIS's", usual.seconds / blis.seconds, { atMost: 1 });
  }
}
