// What the proxy shows of its programs and backends, as JSON and as metrics.
import type { Metric } from "../http/prometheus.ts";
import type { Fleet } from "./fleet.ts";

/** Each backend's health and account. A capacity that was never asked for is null. */
export function backendsView({ scheduler, upstreams }: Fleet): object[] {
  return scheduler.backends.map((backend) => ({
    url: upstreams[backend.index].name,
    healthy: backend.healthy,
    programs: backend.programs.size,
    used_tokens: Math.round(backend.usedTokens),
    shared_tokens: Math.round(backend.sharedTokens),
    capacity_tokens: backend.capacityTokens || null,
  }));
}

/** The programs that have not been released, by id. */
export function programsView({ scheduler, upstreams }: Fleet): object {
  return Object.fromEntries([...scheduler.programs].map(([id, program]) => [id, {
    status: program.reasoning ? "reasoning" : "acting",
    state: program.backend ? "active" : "paused",
    backend: program.backend ? upstreams[program.backend.index].name : null,
    tokens: program.tokens,
    steps: program.steps,
    waiting_requests: program.held.length,
    marked_for_pause: program.marked,
  }]));
}

/** The scheduler's figures. No label holds a program's id, which would make them unbounded. */
export function fleetMetrics({ scheduler, upstreams }: Fleet): Metric[] {
  const { backends, counts, programs } = scheduler;
  const byBackend = (
    name: string,
    help: string,
    read: (backend: typeof backends[number]) => number,
  ): Metric => ({
    name: `replay_backend_${name}`,
    type: "gauge",
    help,
    samples: backends
      .map((backend) => ({ value: read(backend), labels: { url: upstreams[backend.index].name } }))
      .filter(({ value }) => !Number.isNaN(value)),
  });
  const total = (name: keyof typeof counts, help: string): Metric => (
    { name: `replay_program_${name}_total`, type: "counter", help, samples: counts[name] }
  );
  const states = { reasoning: 0, acting: 0, paused: 0 };
  for (const { backend, reasoning } of programs.values()) {
    states[!backend ? "paused" : reasoning ? "reasoning" : "acting"]++;
  }
  return [
    byBackend("healthy", "1 if the backend is in use.", (b) => Number(b.healthy)),
    byBackend("programs", "Programs active on the backend.", (b) => b.programs.size),
    byBackend("used_tokens", "KV tokens that its programs count for.", (b) => b.usedTokens),
    byBackend("capacity_tokens", "The size of its KV cache.", (b) => b.capacityTokens),
    {
      name: "replay_programs",
      type: "gauge",
      help: "Named programs, by what they are doing.",
      samples: Object.entries(states).map(([state, value]) => ({ value, labels: { state } })),
    },
    {
      name: "replay_program_waiting_requests",
      type: "gauge",
      help: "Requests that wait for their program to resume.",
      samples: scheduler.heldRequests().length,
    },
    total("pauses", "Programs paused."),
    total("resumes", "Programs resumed because there was room."),
    total("forced", "Programs resumed because they had waited too long."),
    total("expired", "Programs that were never released."),
  ];
}
