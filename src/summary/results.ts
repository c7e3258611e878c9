import { COMPLETED, type Outcomes } from "../engine/outcomes.ts";
import { BLANK } from "../trace/record.ts";
import { rounded, rowsWhere } from "./figures.ts";

/** One completed request, as `--results-path` writes it. */
export interface RequestResult {
  readonly request_id: number;
  readonly ttft_us: number | null;
  readonly e2e_us: number;
  readonly input_tokens: number;
  readonly output_tokens: number;
  readonly slo_class: string;
  readonly model: string;
  readonly itl_mean_us: number | null;
  readonly session_id: string;
  readonly round_index: number;
  readonly start_us: number;
  readonly cached_tokens: number | null;
}

/** The completed requests, by id. `model` stands in where a row names none. */
export function* requestResults(outcomes: Outcomes, model = ""): Generator<RequestResult> {
  const known = (value: number): number | null => value === BLANK ? null : value;
  const rows = rowsWhere(outcomes.length, (row) => outcomes.fate.get(row) === COMPLETED);
  for (const row of rows.sort((a, b) => outcomes.id.get(a) - outcomes.id.get(b))) {
    yield {
      request_id: outcomes.id.get(row),
      ttft_us: known(outcomes.ttftUs.get(row)),
      e2e_us: outcomes.e2eUs.get(row),
      input_tokens: outcomes.promptTokens.get(row),
      output_tokens: outcomes.generatedTokens.get(row),
      slo_class: outcomes.sloClass.get(row),
      model: outcomes.model.get(row) || model,
      itl_mean_us: rounded(known(outcomes.meanItlUs(row)) ?? NaN, 3),
      session_id: outcomes.sessionId.get(row),
      round_index: outcomes.round.get(row),
      start_us: outcomes.sentUs.get(row),
      cached_tokens: known(outcomes.cachedTokens.get(row)),
    };
  }
}
