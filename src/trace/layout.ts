// Which files make up a trace.
import { readdirSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { causeOf, InputError } from "../errors.ts";

/** A data file, and the header that goes with it, if any. */
export interface TraceFiles {
  readonly data: string;
  readonly header?: string;
}

const DATA_ENDINGS = [".csv", ".csv.gz", ".tsv", ".CSV"];
const HEADER_ENDINGS = [".yaml", ".yml", ".yaml.gz", ".YAML"];
const TRACE_FILE = /\.(csv|tsv|jsonl?|ndjson)(\.gz)?$/i;

/** The traces at a path: a data file, a header, the prefix of a pair, or a folder of them. */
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
  let names;
  try {
    names = readdirSync(folder).filter((name) => TRACE_FILE.test(name) && name[0] !== ".").sort();
  } catch (error) {
    throw new InputError(`cannot read ${folder}: ${causeOf(error)}`);
  }
  const files = names.map((name) => withHeader(join(folder, name)));
  const pairs = files.filter((file) => file.header !== undefined);
  if (pairs.length === 1) return pairs;
  // Only a format with a file per session spreads one trace over many files.
  const isPerSession = names.every((name) => /\.json(\.gz)?$/i.test(name));
  if (files.length === 1 || (files.length > 1 && isPerSession)) return files;
  throw new InputError(
    files.length === 0
      ? `${folder} holds no trace; expected a .csv, .jsonl or .json file in it`
      : `${folder} holds several traces (${names.slice(0, 3).join(", ")}, …); name one, or ` +
        "join them with `replay convert`",
  );
}

function kindOf(path: string): "file" | "folder" | undefined {
  try {
    return statSync(path).isDirectory() ? "folder" : "file";
  } catch {
    // Whoever opens it reports why it is not there.
    return undefined;
  }
}
