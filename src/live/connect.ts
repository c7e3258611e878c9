// Gets the servers of a run ready: checks each, picks the model, and sizes prompts for it.
import { RunError, type Warn } from "../errors.ts";
import { DIALECTS, type RequestStyle } from "./dialects.ts";
import { Endpoint, type EndpointOptions } from "./endpoint.ts";
import { chooseModel, learnSizing, listModels, type ServedModel } from "./preflight.ts";
import { PromptBuilder } from "./prompt.ts";
import { assumedSizing } from "./sizing.ts";

/** Where requests go and how they are written. */
export interface ServerOptions extends EndpointOptions {
  urls: readonly URL[];
  style: RequestStyle;
  /** Default: a row's own where the server lists it, else the server's first. */
  model?: string;
  /** Makes a run's text its own, so that it cannot hit an earlier run's cache. */
  salt: string;
  /** Send token ids in place of text. */
  tokenIds?: boolean;
  /** Taken as the truth, in place of asking the server. */
  tokensPerWord?: number;
  /** The header and the body field that carry a session's id. */
  sessionHeader?: string;
  sessionField?: string;
  /** Release each session's program when it ends. */
  releasePrograms?: boolean;
}

/** Servers that have passed their checks. They are taken to share one tokenizer. */
export interface Servers {
  readonly options: ServerOptions;
  readonly endpoints: readonly Endpoint[];
  readonly model: ServedModel;
  /** The names that a row may ask for in its place. */
  readonly otherModels: ReadonlySet<string>;
  readonly prompts: PromptBuilder;
  close(): void;
}

/** Throws a RunError that names a server which cannot take the run. */
export async function connect(
  options: ServerOptions,
  warn: Warn,
  timeoutMs?: number,
): Promise<Servers> {
  const { style, salt, tokenIds, tokensPerWord } = options;
  const endpoints = options.urls.map((url) => new Endpoint(url, options));
  const close = (): void => endpoints.forEach(({ client }) => client.close());
  try {
    const lists = await Promise.all(endpoints.map(listModels));
    const names = lists.map((models) => models.map(({ id }) => id));
    const model = chooseModel(endpoints[0], lists[0], options.model);
    const lacking = names.findIndex((list) => list.length > 0 && !list.includes(model.id));
    if (lacking >= 0 && names[0].includes(model.id)) {
      throw new RunError(
        `${endpoints[lacking].name} does not list the model "${model.id}"; every --server-url ` +
          "must serve the same one",
      );
    }
    const sizing = tokensPerWord === undefined
      ? await learnSizing(
        endpoints[0],
        { style, model: model.id, models: lists[0], timeoutMs },
        warn,
      )
      : assumedSizing(tokensPerWord);
    if (style.outputLength === "exact" && !DIALECTS[style.serverType].forceLength) {
      warn(
        `${style.serverType} cannot be made to reach an output length, so replies may end early`,
      );
    }
    const shared = names[0].filter((name) => names.every((list) => list.includes(name)));
    const otherModels = new Set(options.model === undefined ? shared : []);
    const prompts = new PromptBuilder(salt, sizing, tokenIds ? "token-ids" : style.apiFormat);
    return { options, endpoints, model, otherModels, prompts, close };
  } catch (error) {
    close();
    throw error;
  }
}
