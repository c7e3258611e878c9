import { CHAT } from "../../src/api/chat.ts";
import { COMPLETIONS } from "../../src/api/completions.ts";
import { promptsOf } from "../../src/proxy/prompt.ts";

/** The first prompt of a body. */
export function promptOf(body, api = body.messages ? CHAT : COMPLETIONS) {
  return promptsOf(api.read(body), body)[0];
}
