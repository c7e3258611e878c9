// Made-up runs of a simulated server, recorded as a client would, with noise.
import { simulatorConfig } from "../../src/sim/config.ts";
import { simulate } from "../helpers.ts";

/** A seeded source of uniform and normal numbers. */
export function chance(seed) {
  const uniform = () => (seed = seed * 48271 % 2147483647) / 2147483647;
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
  return { uniform, normal };
}

/** Poisson arrivals with log-normal lengths. */
export function traffic(count, perSec, { prompt = 800, reply = 100, spread = 0.6 } = {}) {
  const { uniform, normal } = chance(7);
  let arrivalUs = 0;
  return Array.from({ length: count }, () => ({
    arrivalUs: arrivalUs += Math.round(-Math.log(uniform()) / perSec * 1e6),
    inputTokens: Math.ceil(prompt * Math.exp(spread * normal())),
    outputTokens: Math.ceil(reply * Math.exp(spread * normal())),
  }));
}

/** The requests, by id, after a run at `speed` on this server. */
export function served(rows, instance, speed = 1) {
  const scenario = { traffic: { kind: "recorded", speed } };
  return simulate(rows, { simulator: instance, scenario }).requests;
}

/** The rows with the times that a client saw, each off by about the share `noise`. */
export function observations(rows, options, noise = 0.02) {
  const { normal } = chance(11);
  const noisy = (us) => Math.round(us * (1 + noise * normal()));
  return served(rows, simulatorConfig(options).instance).map((request, at) => {
    const sendUs = 1.7e15 + rows[at].arrivalUs;
    const firstChunkUs = sendUs + noisy(request.firstTokenUs - request.sentUs);
    const lastChunkUs = firstChunkUs + noisy(request.endUs - request.firstTokenUs);
    return { ...rows[at], requestId: at, sendUs, firstChunkUs, lastChunkUs };
  });
}

/** Such rows as the text of a trace. */
export function csvOf(rows) {
  const names = "request_id,arrival_time_us,input_tokens,output_tokens,send_time_us," +
    "first_chunk_time_us,last_chunk_time_us\n";
  return names + rows.map((row) => {
    const { requestId, arrivalUs, inputTokens, outputTokens } = row;
    const times = [row.sendUs, row.firstChunkUs, row.lastChunkUs];
    return `${[requestId, arrivalUs, inputTokens, outputTokens, ...times]}\n`;
  }).join("");
}
