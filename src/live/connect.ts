// Gets the servers of a run ready: checks each, picks the model, and sizes prompts for it.
import { RunError, type Warn } from "../errors.ts";
import type { Workload } from "../workload/workload.ts";
import { DIALECTS } from "./dialects.ts";
import { Endpoint, type EndpointOptions } from "./endpoint.ts";
import {
  chooseModel,
  learnSizing,
  type Listing,
  listModels,
  type ServedModel,
  settleRoute,
} from "./preflight.ts";
import { PromptBuilder } from "./prompt.ts";
import { assumedSizing } from "./sizing.ts";

/** Where requests go and how they are written. */
export interface ServerOptions extends EndpointOptions {
  urls: readonly URL[];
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

const MOST_NAMES_SHOWN = 5;

/** The model that all the servers are to be asked for, with the smallest of their contexts. */
function sharedModel(
  endpoints: readonly Endpoint[],
  listings: readonly Listing[],
  named?: string,
): ServedModel {
  const { id } = chooseModel(endpoints[0], listings[0], named);
  const entries = listings.map(({ models }) => models.find((model) => model.id === id));
  const lacking = listings.findIndex(({ models }, at) => models.length > 0 && !entries[at]);
  if (lacking >= 0 && entries.some(Boolean)) {
    throw new RunError(
      `${endpoints[lacking].name} does not list the model "${id}"; every --server-url must serve ` +
        "the same one",
    );
  }
  const limit = Math.min(...entries.map((entry) => entry?.maxModelLen ?? Infinity));
  return { id, maxModelLen: limit < Infinity ? limit : undefined };
}

/** The context limit that the servers list, if they do. What is wrong with one, `connect` tells. */
export async function contextLimit(options: ServerOptions): Promise<number | undefined> {
  const endpoints = options.urls.map((url) => new Endpoint(url, options));
  try {
    const listings = await Promise.all(endpoints.map(listModels));
    return sharedModel(endpoints, listings, options.model).maxModelLen;
  } catch (error) {
    if (!(error instanceof RunError)) throw error;
  } finally {
    for (const { client } of endpoints) client.close();
  }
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
    const listings = await Promise.all(endpoints.map(listModels));
    const model = sharedModel(endpoints, listings, options.model);
    const probes = listings.map(({ models }) => ({ model: model.id, models, timeoutMs }));
    await Promise.all(
      endpoints.map((endpoint, at) => listings[at].isSettled || settleRoute(endpoint, probes[at])),
    );
    const sizing = tokensPerWord === undefined
      ? await learnSizing(endpoints[0], probes[0], warn)
      : assumedSizing(tokensPerWord);
    if (style.outputLength === "exact" && !DIALECTS[style.serverType].forceLength) {
      warn(
        `${style.serverType} cannot be made to reach an output length, so replies may end early`,
      );
    }
    const names = listings.map(({ models }) => models.map(({ id }) => id));
    const shared = names[0].filter((name) => names.every((list) => list.includes(name)));
    const otherModels = new Set(options.model === undefined ? shared : []);
    const prompts = new PromptBuilder(salt, sizing, tokenIds ? "token-ids" : style.apiFormat);
    return { options, endpoints, model, otherModels, prompts, close };
  } catch (error) {
    close();
    throw error;
  }
}

/** Says which rows will go to another model than they name, unless the user chose that one. */
export function unlistedModels(
  { options, model, otherModels }: Servers,
  { trace: { table } }: Workload,
): string | undefined {
  const column = table.columns.model;
  const isUnlisted = (name: string): boolean => name !== "" && !otherModels.has(name);
  const names = column.texts.filter(isUnlisted);
  if (options.model !== undefined || names.length === 0) return undefined;
  let rows = 0;
  for (let row = 0; row < table.length; row++) if (isUnlisted(column.get(row))) rows++;
  const shown = names.slice(0, MOST_NAMES_SHOWN).map((name) => JSON.stringify(name));
  if (names.length > shown.length) shown.push(`${names.length - shown.length} more`);
  return `${rows} rows name a model that the server does not list (${shown.join(", ")}), and go ` +
    `to "${model.id}"; --model chooses one for every row`;
}
