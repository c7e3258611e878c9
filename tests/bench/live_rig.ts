// What the benchmarks of the live client share: a cheap server, and ways to load it.
import { BINARY } from "../e2e/binary.ts";
import { startListening } from "./processes.ts";

/** With a certificate, it speaks HTTPS. */
export async function tokenServer(tickMs: number, certificate?) {
  const server = await startListening([
    ...[process.execPath, `${import.meta.dir}/token_server.ts`, tickMs],
    ...(certificate ? [certificate.keyPath, certificate.certPath] : []),
  ]);
  const options = { tls: { ca: certificate?.tls.cert } };
  return {
    ...server,
    stats: async () => await (await fetch(`${server.url}/stats`, options)).json(),
  };
}

export const lengths = (prompt: number, output: number) =>
  `--prompt-tokens ${prompt} --prompt-tokens-stdev 0 --output-tokens ${output} --output-tokens-stdev 0`
    .split(" ");

export const observe = (folder, url: string, ...flags) => [
  ...[BINARY, "observe", "--server-url", url, "--trace-output", folder.path("out")],
  ...flags,
];

export const allAtOnce = (streams: number, tokens: number, prompt = 16) => [
  ...["--concurrency", streams, "--num-requests", streams],
  ...lengths(prompt, tokens),
];
