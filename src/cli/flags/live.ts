// The servers of a live run, and how requests to them are written.
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import process from "node:process";
import type { Option } from "commander";
import { causeOf, InputError } from "../../errors.ts";
import type { ServerOptions } from "../../live/connect.ts";
import { API_ROUTES, type ApiFormat, DIALECTS, type ServerType } from "../../live/dialects.ts";
import { formatOfUrl, parseGivenUrl, parseHttpUrl } from "../../live/server_url.ts";
import { isValidHeader } from "../../http/client.ts";
import type { HeaderList } from "../../http/parser.ts";
import { BadValue } from "../../trace/spelling.ts";
import { flag, group, refuseTogether, refuseWithout, repeatedFlag } from "../flag.ts";
import { claimInput } from "../output_file.ts";
import { durationUs, numberIn, oneOf, wholeIn } from "../values.ts";
import type { RoutingFlags } from "./routing.ts";
import { type ShardFlags, startAtFlag } from "./shard.ts";

export interface LiveFlags extends RoutingFlags, ShardFlags {
  readonly serverUrl?: string[];
  readonly model?: string;
  readonly apiKey?: string;
  readonly caFile?: string;
  readonly proxyUrl?: string;
  readonly apiFormat?: ApiFormat;
  readonly serverType?: ServerType;
  readonly header?: string[];
  readonly extraBody?: string;
  readonly streaming?: boolean;
  readonly maxConcurrency?: number;
  readonly sessionHeader?: string;
  readonly sessionField?: string;
  readonly programId?: boolean;
  readonly salt?: string;
  readonly tokenIds?: boolean;
  readonly tokensPerWord?: number;
  readonly forceOutputLength?: boolean;
  readonly unconstrainedOutput?: boolean;
  /** In microseconds, once parsed. */
  readonly prewarmDuration?: number;
  readonly rttMs?: number;
  readonly recordItl?: boolean;
  readonly itlOutput?: string;
}

const SERVER_TYPES = Object.keys(DIALECTS) as ServerType[];

/** They frame the request, so a second one would garble it. */
const OWN_HEADERS = ["host", "content-length", "transfer-encoding"];

export function liveFlags(): Option[] {
  // A value that may hold a key is checked later, by code whose messages do not quote it.
  const unchecked = (text: string): string => text;
  return group("Live", [
    repeatedFlag(
      "--server-url <url>",
      "a server's origin, base URL or whole route",
      unchecked,
    ),
    flag("--api-key <key>", "default: OPENAI_API_KEY"),
    caFileFlag(),
    proxyUrlFlag(),
    flag(
      "--api-format <format>",
      "completions, chat, responses or messages (default: the URL's, else completions)",
      oneOf(Object.keys(API_ROUTES)),
    ),
    flag("--server-type <type>", `${SERVER_TYPES.join(", ")} (default vllm)`, parseServerType),
    repeatedFlag("--header <name:value>", "send this header too", unchecked),
    flag("--extra-body <json>", "fields to add to each request; null removes one"),
    flag("--streaming", "stream every reply (default: as each row says)"),
    flag("--no-streaming", "stream none"),
    flag(
      "--max-concurrency <n>",
      "requests in flight; others wait (default: no limit)",
      wholeIn(1),
    ),
    flag("--session-header <name>", "send the session's id in this header"),
    flag("--session-field <name>", "send it in this field of the body"),
    flag("--program-id", "send it as program_id, and release the program at the session's end"),
    flag("--salt <text>", "fixes the prompts' text (default: new each run, so no cache is warm)"),
    startAtFlag(),
    flag("--token-ids", "send prompts as token ids"),
    flag("--tokens-per-word <x>", "assume this, and do not ask the server", numberIn(0.25, 4)),
    flag("--no-force-output-length", "only cap a reply's length; the model may stop sooner"),
    flag("--unconstrained-output", "do not even cap it"),
    flag("--prewarm-duration <time>", "first send small requests for such as 30s", durationUs("s")),
    flag(
      "--rtt-ms <ms>",
      "the network's round trip, noted in the trace's header",
      numberIn(0, 1e6),
    ),
    flag("--record-itl", "write the time of every chunk"),
    flag("--itl-output <file>", "where to (default: the trace's data file, as NAME.itl.csv)"),
  ]);
}

export function caFileFlag(): Option {
  return flag("--ca-file <file>", "PEM certificates to trust for https");
}

export function proxyUrlFlag(): Option {
  return flag(
    "--proxy-url <url>",
    "go through this egress proxy; HTTP_PROXY and the like are not obeyed",
  );
}

/** How connections go out: by which proxy, past which in the environment, and with what checks. */
export function egressOf(
  { proxyUrl }: Pick<LiveFlags, "proxyUrl">,
): Pick<ServerOptions, "proxy" | "proxyVariable" | "trustsAny"> {
  const trustsAny = process.env.NODE_TLS_REJECT_UNAUTHORIZED === "0";
  if (proxyUrl !== undefined) return { trustsAny, proxy: parseHttpUrl(proxyUrl, "--proxy-url") };
  const names = Object.keys(process.env).filter((name) => /^(https?|all)_proxy$/i.test(name));
  return { trustsAny, proxyVariable: names.sort().find((name) => process.env[name]) };
}

export function serverOptionsOf(flags: LiveFlags): ServerOptions {
  const { serverType = "vllm", tokenIds } = flags;
  const texts = flags.serverUrl?.flatMap((list) => list.split(/,(?=\s*https?:)/i)) ?? [];
  if (texts.length === 0) throw new InputError("name the server with --server-url");
  const urls = texts.map((text) => parseGivenUrl(text));
  const apiFormat = flags.apiFormat ?? urls.map(formatOfUrl).find(Boolean) ?? "completions";
  refuseTogether(flags, ["programId", "sessionField"]);
  refuseTogether(flags, ["tokenIds", "tokensPerWord"]);
  const isChat = apiFormat !== "completions";
  if (tokenIds && (isChat || !DIALECTS[serverType].tokenIds)) {
    const refuser = isChat ? `--api-format ${apiFormat}` : `--server-type ${serverType}`;
    throw new InputError(`${refuser} takes no token ids; leave out --token-ids`);
  }
  if (flags.streaming === false) refuseWithout(flags, ["recordItl", "itlOutput"], "streaming");
  const apiKey = (flags.apiKey ?? process.env.OPENAI_API_KEY)?.trim();
  if (apiKey && !isValidHeader("key", apiKey)) {
    throw new InputError("the API key holds a character that HTTP cannot carry; check it");
  }
  const forcing = flags.forceOutputLength === false ? "capped" : "exact";
  return {
    urls,
    ...egressOf(flags),
    apiKey,
    headers: headersOf(flags.header ?? []),
    ca: flags.caFile === undefined ? undefined : readCertificates(flags.caFile),
    model: flags.model,
    style: {
      serverType,
      apiFormat,
      streaming: flags.recordItl || flags.itlOutput !== undefined || flags.streaming,
      outputLength: flags.unconstrainedOutput ? "free" : forcing,
      extraBody: flags.extraBody === undefined ? undefined : parseExtraBody(flags.extraBody),
    },
    salt: flags.salt ?? crypto.randomUUID().slice(0, 8),
    tokenIds,
    tokensPerWord: flags.tokensPerWord,
    sessionHeader: flags.sessionHeader && headerName(flags.sessionHeader, "--session-header"),
    sessionField: flags.programId ? "program_id" : flags.sessionField,
    releasePrograms: flags.programId,
  };
}

/** Also by other common spellings, such as `llamacpp` and `trtllm`. */
function parseServerType(text: string): ServerType {
  const bare = (name: string): string => name.toLowerCase().replace(/\W|_/g, "");
  const wanted = bare(text).replace(/^trt/, "tensorrt");
  const type = SERVER_TYPES.find((type) => bare(type) === wanted);
  if (type !== undefined) return type;
  throw new BadValue(`expected one of ${SERVER_TYPES.join(", ")}`);
}

export function headerName(text: string, flag: string): string {
  const name = text.trim().toLowerCase();
  if (OWN_HEADERS.includes(name)) throw new InputError(`${flag} cannot set ${name}; leave it out`);
  if (isValidHeader(name, "")) return name;
  throw new InputError(`${flag} needs a header name of letters, digits and dashes`);
}

function headersOf(texts: readonly string[]): HeaderList {
  return texts.map((text, at) => {
    const [name, value] = text.split(/:(.*)/s);
    if (value !== undefined && isValidHeader("a", value)) {
      return [headerName(name, "--header"), value.trim()];
    }
    throw new InputError(`--header number ${at + 1} is not NAME:VALUE on one line of plain text`);
  });
}

function parseExtraBody(text: string): Record<string, unknown> {
  try {
    const fields = JSON.parse(text);
    if (typeof fields === "object" && fields !== null && !Array.isArray(fields)) return fields;
  } catch { /* reported below */ }
  throw new InputError(`--extra-body must be a JSON object, such as '{"temperature":0}'`);
}

export function readCertificates(path: string): string {
  claimInput(path);
  let pem;
  try {
    pem = readFileSync(path, "utf8");
    new X509Certificate(pem);
    return pem;
  } catch (error) {
    const cause = pem === undefined ? causeOf(error) : "it holds no certificate in PEM form";
    throw new InputError(`cannot read ${path} (--ca-file): ${cause}`);
  }
}
