// What the proxy and the simulated server need to know of an API that generates text.
import { type Turn, withoutCacheMark } from "./conversation.ts";
import { type Fields, fieldsOf, itemsOf, textOf } from "./json.ts";

/** One prompt: a conversation, a text, or token ids. */
export type Input = { turns: readonly Turn[] } | { text: string } | { ids: readonly number[] };

/** What a request asks for, in any API. */
export interface Ask {
  /** At least one. */
  inputs: readonly Input[];
  /** Replies to each input. They are numbered through, input by input. */
  choices: number;
  /** The most tokens in each reply, if the request or its API sets a limit. */
  limit: number | undefined;
  /** The tools that it offers, as JSON; "" if there are none. */
  tools: string;
  /** The tool that the reply must call. */
  forcedTool?: string;
  /** Set if the server holds the earlier turns. They go after `instructions`, before the input. */
  stored?: {
    /** The id of the reply or the conversation that this request continues. */
    id: string;
    /** Whether this reply too will be known by that id. */
    moves: boolean;
  };
  /** Whether the server keeps the reply, for a later request to continue by its id. */
  isKept?: boolean;
  /** A system prompt that holds for this request alone. */
  instructions?: string;
  /** The answer only says that the work has been queued. */
  detached?: boolean;
}

/** An API. */
export interface Api {
  /** Its route, under a base such as `/v1`. */
  readonly route: string;
  /** Whether a stream has usage only if `stream_options` asks for it. */
  readonly usageIsOptional: boolean;
  /** Reads any JSON object without throwing; a malformed request is the server's to refuse. */
  read(body: Fields): Ask;
}

/** The tools of a body. The APIs differ only in where they put a name, and in the word for "any". */
export function toolsOf(body: Fields): Pick<Ask, "tools" | "forcedTool"> {
  const tools = itemsOf(body.tools ?? body.functions);
  if (tools.length === 0) return { tools: "" };
  const nameOf = (tool: unknown): string => textOf(fieldsOf(fieldsOf(tool).function ?? tool).name);
  const choice = body.tool_choice;
  const any = choice === "required" || fieldsOf(choice).type === "any";
  return {
    tools: JSON.stringify(tools.map(withoutCacheMark)),
    forcedTool: nameOf(any ? tools[0] : choice) || undefined,
  };
}
