// A spec's `inference_perf` block: stages of load from users who share system prompts.
import { LIMITS } from "../../trace/limits.ts";
import type { YamlFile } from "../../trace/yaml_file.ts";
import type { Client } from "../clients.ts";
import { type InferencePerf, MOST_MEMBERS } from "./schema.ts";

/** A client for each user in each stage. A stage's requests are dealt out among them evenly. */
export function stagedClients(
  { stages, shared_prefix: shared }: InferencePerf,
  file: YamlFile,
): Client[] {
  const perPrompt = shared.num_users_per_system_prompt;
  const users = shared.num_unique_system_prompts * perPrompt;
  if (users * stages.length > MOST_MEMBERS) {
    throw file.error(["inference_perf"], `users times stages is over ${MOST_MEMBERS}; use fewer`);
  }
  let endUs = 0;
  return stages.flatMap(({ rate, duration }, stage) => {
    const startUs = endUs;
    endUs += Math.round(duration * 1e6);
    const requests = Math.round(rate * duration);
    const isChat = shared.enable_multi_turn_chat;
    if (requests < 1 || (isChat && requests > users * LIMITS.roundsPerSession)) {
      const fault = `rate times duration gives ${requests} requests for ${users} users; change one`;
      throw file.error(["inference_perf", "stages", stage], fault);
    }
    const gapUs = Math.round(users / rate * 1e6);
    return Array.from({ length: Math.min(users, requests) }, (_, user): Client => {
      const prompt = `prompt-${Math.floor(user / perPrompt)}`;
      const share = Math.ceil((requests - user) / users);
      return {
        fields: {
          clientId: `${stages.length > 1 ? `stage-${stage}-` : ""}${prompt}-user-${
            user % perPrompt
          }`,
          tenantId: prompt,
          sloClass: "standard",
          prefixGroup: shared.system_prompt_len > 0 ? prompt : "",
          prefixTokens: shared.system_prompt_len,
        },
        gaps: { process: "poisson", shape: 1, scaleUs: gapUs },
        windows: [
          isChat
            ? { startUs, endUs: Math.min(endUs, startUs + gapUs), sessions: 1 }
            : { startUs, endUs, sessions: share },
        ],
        promptTokens: { kind: "constant", value: shared.question_len },
        outputTokens: { kind: "constant", value: shared.output_len },
        timeoutUs: 0,
        rounds: isChat ? share : 1,
        thinkTimeUs: isChat ? gapUs : 0,
        accumulates: false,
        singleSession: isChat,
      };
    });
  });
}
