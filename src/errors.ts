/** Bad flags or input. The message holds the place, the cause and the remedy; the CLI exits 2. */
export class InputError extends Error {
  override readonly name = "InputError";
}

/** The run could not be carried out, though its input was good. The CLI exits 1. */
export class RunError extends Error {
  override readonly name = "RunError";
}

/** Receives a warning meant for the user. */
export type Warn = (message: string) => void;

/** Stops on a broken invariant, which is a fault of ours and never of the input. */
export function invariant(condition: boolean, claim: string): asserts condition {
  if (!condition) throw new Error(`internal error: expected that ${claim}`);
}

const SYSTEM_CAUSES: Record<string, string> = {
  EACCES: "permission denied",
  EISDIR: "it is a folder",
  ENOENT: "no such file or folder",
  ENOSPC: "the disk is full",
  ENOTDIR: "a part of the path is not a folder",
  EROFS: "the file system is read-only",
};

/** The system's code for an error, such as `ENOENT`, or "" if it has none. */
export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | null)?.code ?? "");
}

/** Says what went wrong in words that are the same on every runtime, where we have them. */
export function causeOf(error: unknown): string {
  return SYSTEM_CAUSES[codeOf(error)] ?? (error instanceof Error ? error.message : String(error));
}
