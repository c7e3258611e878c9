// Tells an API by the path of a request.
import type { Api } from "./api.ts";
import { CHAT } from "./chat.ts";
import { COMPLETIONS } from "./completions.ts";
import { MESSAGES } from "./messages.ts";
import { RESPONSES } from "./responses.ts";

/** Chat is first, since its route ends in that of completions. */
const APIS = [CHAT, COMPLETIONS, RESPONSES, MESSAGES];

/** The API whose route ends a path, behind any prefix and with or without a last slash. */
export function apiAt(path: string): Api | undefined {
  const bare = path.endsWith("/") ? path.slice(0, -1) : path;
  // The Assistants API files messages in a thread, and generates nothing there.
  if (/\/threads\/[^/]+\/messages$/.test(bare)) return undefined;
  return APIS.find(({ route }) => bare.endsWith(route));
}
