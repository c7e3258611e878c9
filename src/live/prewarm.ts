// Primes a server with small requests, so that its first compilations and allocations are not measured.
import { setTimeout as sleep } from "node:timers/promises";
import type { Servers } from "./connect.ts";
import { requestBody } from "./dialects.ts";
import type { Endpoint } from "./endpoint.ts";
import { requestText } from "../http/client.ts";

const USERS = 4;
const LENGTHS = { promptTokens: 256, outputTokens: 64 };
const BACK_OFF_MS = 500;
const TIMEOUT_MS = 60_000;

/** Keeps a few requests in flight on each server while `goOn` holds. Returns how many succeeded. */
export async function prewarm(servers: Servers, goOn: () => boolean): Promise<number> {
  const { options: { style }, prompts, model } = servers;
  let sent = 0;
  let succeeded = 0;
  const user = async (endpoint: Endpoint): Promise<void> => {
    while (goOn()) {
      // No trace has a negative content, so the run finds none of this in the cache.
      const segments = [{ content: -++sent, end: LENGTHS.promptTokens }];
      const prompt = prompts.render(prompts.build({ ...LENGTHS, segments }));
      const body = requestBody({ ...style, streaming: false }, {
        ...LENGTHS,
        model: model.id,
        prompt,
      });
      const request = endpoint.completion(body);
      const response = await requestText(endpoint.client, request, { timeoutMs: TIMEOUT_MS })
        .catch(() => undefined);
      if (response?.status === 200) succeeded++;
      else await sleep(BACK_OFF_MS);
    }
  };
  await Promise.all(
    servers.endpoints.flatMap((server) => Array.from({ length: USERS }, () => user(server))),
  );
  return succeeded;
}
