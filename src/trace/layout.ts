// Which files make up a trace.
import { type Dirent, readdirSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { causeOf, InputError } from "../errors.ts";
import { LIMITS } from "./limits.ts";

/** A data file, and the header that goes with it, if any. */
export interface TraceFiles {
  readonly data: string;
  readonly header?: string;
}

const DATA_ENDINGS = [".csv", ".csv.gz", ".tsv", ".CSV"];
const HEADER_ENDINGS = [".yaml", ".yml", ".yaml.gz", ".YAML"];
const TRACE_FILE = /\.(csv|tsv|jsonl?|ndjson|parquet)(\.gz)?$/i;
const LOG_FILE = /\.jsonl(\.gz)?$/i;

export function isFolder(path: string): boolean {
  return kindOf(path) === "folder";
}

/** The trace at a path (a data file, a header or the prefix of a pair), or those in a folder. */
export function findTraceFiles(path: string): TraceFiles[] {
  const kind = kindOf(path);
  if (kind === "folder") return inFolder(path);
  if (kind === undefined) {
    // `--trace-output P` wrote P.yaml and P.csv, and P names them both.
    const data = DATA_ENDINGS.map((ending) => path + ending).find(kindOf);
    return [data ? withHeader(data) : { data: path }];
  }
  if (!/\.ya?ml(\.gz)?$/i.test(path)) return [withHeader(path)];
  const data = sibling(path, "header", "data", DATA_ENDINGS);
  if (data) return [{ data, header: path }];
  throw new InputError(
    `${path} is a header with no CSV of the same name beside it; name the data with --trace-data`,
  );
}

function withHeader(data: string): TraceFiles {
  if (!/\.[ct]sv(\.gz)?$/i.test(data)) return { data };
  return { data, header: sibling(data, "data", "header", HEADER_ENDINGS) };
}

function sibling(path: string, from: string, to: string, endings: string[]): string | undefined {
  const stem = basename(path).replace(/\.\w+(\.gz)?$/, "");
  return [stem, stem.replace(new RegExp(`${from}$`), to)]
    .flatMap((name) => endings.map((ending) => join(dirname(path), name + ending)))
    .find((candidate) => kindOf(candidate) === "file");
}

function inFolder(folder: string): TraceFiles[] {
  return entriesOf(folder).filter((entry) => TRACE_FILE.test(entry.name) && !entry.isDirectory())
    .map(({ name }) => withHeader(join(folder, name)));
}

/** The JSON Lines files at any depth. A link that could lead out of the folder is not followed. */
export function findLogFiles(folder: string, depth = 0): string[] {
  return entriesOf(folder).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return depth < LIMITS.nesting ? findLogFiles(path, depth + 1) : [];
    return LOG_FILE.test(entry.name) && (entry.isFile() || depth === 0) ? [path] : [];
  });
}

/** By name, without the hidden ones. */
function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true }).filter(({ name }) => name[0] !== ".")
      .sort((a, b) => a.name < b.name ? -1 : 1);
  } catch (error) {
    throw new InputError(`cannot read ${folder}: ${causeOf(error)}`);
  }
}

function kindOf(path: string): "file" | "folder" | undefined {
  try {
    return statSync(path).isDirectory() ? "folder" : "file";
  } catch {
    // Whoever opens it reports why it is not there.
    return undefined;
  }
}
