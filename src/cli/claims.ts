// Keeps an output from replacing an input, another output, or what another process is writing.
import {
  fstatSync,
  readFileSync,
  realpathSync,
  rmSync,
  type Stats,
  statSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { hostname } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import process from "node:process";
import { codeOf, InputError } from "../errors.ts";
import { STDIN } from "./stdio.ts";

/** A lock from another machine can be judged only by its age, so its holder keeps it fresh. */
const FRESH_MS = 60_000;

/** By each file's identity, the flag that writes it; "" for an input. */
const claims = new Map<string, string>();
const locks = new Set<string>();
let heartbeat: ReturnType<typeof setInterval> | undefined;

/** Notes a file that is read, so that no output may replace it. */
export function claimInput(path: string): void {
  const flag = claims.get(identityOf(path));
  if (flag) throw overwriting(path, flag, "");
  claims.set(identityOf(path), "");
}

/** Refuses an output that is in other use. Returns its real path. */
export function claimOutput(path: string, flag: string): string {
  if (statOf(path)?.isFile() === false) return path;
  const identity = identityOf(path);
  const other = identity === stdinIdentity() ? "" : claims.get(identity);
  if (other !== undefined) throw overwriting(path, flag, other);
  claims.set(identity, flag);
  const real = realPath(path);
  lock(join(dirname(real), `.${basename(real)}.lock`), `${path} (${flag})`);
  return real;
}

export function releaseOutputs(): void {
  for (const path of locks) rmSync(path, { force: true });
  locks.clear();
}

export function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    // Opening it will say what is wrong, if anything is.
    return undefined;
  }
}

function overwriting(path: string, flag: string, other: string): InputError {
  const use = other === "" ? "an input" : `the ${other} file`;
  return new InputError(`${flag} would overwrite ${path}, which is ${use}; use another name`);
}

/** The same for every link to a file. */
function identityOf(path: string): string {
  const stats = statOf(path);
  return stats?.isFile() ? `${stats.dev}:${stats.ino}` : realPath(path);
}

function stdinIdentity(): string | undefined {
  try {
    const { dev, ino } = fstatSync(STDIN);
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}

function realPath(path: string): string {
  if (statOf(path)) return realpathSync(path);
  return statOf(dirname(path)) ? join(realpathSync(dirname(path)), basename(path)) : resolve(path);
}

function lock(path: string, output: string): void {
  if (locks.has(path)) return;
  const own = `${process.pid} ${hostname()}\n`;
  try {
    writeFileSync(path, own, { flag: "wx" });
  } catch (error) {
    // If the folder cannot be written, opening the output says so.
    if (codeOf(error) !== "EEXIST") return;
    const holder = holderOf(path);
    if (holder) {
      throw new InputError(
        `another replay (${holder}) is writing ${output}; use another name, such as one with ` +
          `{shard} in it, or remove ${path} if that one has ended`,
      );
    }
    writeFileSync(path, own);
  }
  locks.add(path);
  heartbeat ??= setInterval(refresh, FRESH_MS / 4).unref();
}

/** Undefined if the process has ended. */
function holderOf(path: string): string | undefined {
  try {
    if (Date.now() - statSync(path).mtimeMs > FRESH_MS) return undefined;
    const [pid, host] = readFileSync(path, "utf8").trim().split(" ");
    if (host === undefined) return "just starting";
    if (host === hostname() && !isRunning(Number(pid))) return undefined;
    return `process ${pid} on ${host}`;
  } catch {
    return undefined;
  }
}

function isRunning(pid: number): boolean {
  try {
    return pid > 0 && pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}

function refresh(): void {
  for (const path of locks) if (statOf(path)) utimesSync(path, new Date(), new Date());
}
