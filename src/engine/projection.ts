// When the rounds that a session never sent would have been due. A run's trace gives them these
// times, since rounds that all bore the time of the cut would replay as a burst.
import { parentsOf } from "../trace/sessions.ts";
import type { Request, Session } from "./session.ts";

/**
 * Gives each of `unplanned` a due time: its parents' likely end, plus its wait.
 * @param tokenUs How long a request is taken to last, for each token of its reply.
 */
export function projectDueTimes(
  session: Session,
  unplanned: readonly Request[],
  nowUs: number,
  tokenUs: number,
): void {
  const { graph } = session.blueprint;
  const left = new Set(unplanned);
  const endUsOf = ({ fate, endUs, dueUs, outputTokens }: Request): number =>
    fate === "completed" ? endUs : Math.max(nowUs, dueUs + Math.round(outputTokens * tokenUs));
  const queue = [...unplanned];
  for (const request of queue) {
    const parents = parentsOf(graph, request.round).map((round) => session.request(round));
    if (!left.has(request) || parents.some((parent) => left.has(parent))) continue;
    left.delete(request);
    request.dueUs = parents.reduce((us, parent) => Math.max(us, endUsOf(parent)), nowUs) +
      request.waitUs;
    // A child may be numbered before its parent.
    for (const child of graph?.children[request.round] ?? []) queue.push(session.request(child));
  }
}
