import type { CommandTable } from "./command.ts";

/** `replay --help`, which fits one screen. */
export function overview(commands: CommandTable): string {
  const lines = Object.entries(commands).map(([name, { job }]) => `  ${name.padEnd(13)}${job}`);
  return `Usage: replay [COMMAND] [TRACE] [flags]

Commands (each has its own --help; \`replay replay --help\` has every flag of a replay):
${lines.join("\n")}

Common flags:
  --server-url URL                     send to a live server, not the simulator
  --model M --hardware GPU --tp N      what to simulate; --num-instances N for several
  --session-mode closed-loop           each turn follows the last reply plus think time
  --speed X, --session-rate R          change the load; or --concurrent-sessions N
  --slo-ttft 500ms --slo-itl 50ms      count the requests that are fast enough
  --assert 'ttft_p99_ms<500'           exit 3 unless it holds
  --trace-output P, --report-html F    keep the run as a trace, or as a page

Examples:
  replay traces/chat.csv --session-mode closed-loop --speed 4 --slo-ttft 200ms
  replay generate --rounds 5 | replay - --server-url http://127.0.0.1:8000
`;
}
