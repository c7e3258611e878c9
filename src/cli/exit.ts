import process from "node:process";

/** The exit codes that users script against. */
export const EXIT = {
  ok: 0,
  failed: 1,
  badInput: 2,
  checkFailed: 3,
  SIGINT: 130,
  SIGTERM: 143,
} as const;

export type StopSignal = "SIGINT" | "SIGTERM";

/** Sets the code that the process ends with once the command returns. */
export function setExitCode(code: number): void {
  process.exitCode = code;
}

/** Handles Ctrl-C and SIGTERM in place of the default, until the returned function is called. */
export function onStopSignal(handle: (signal: StopSignal) => void): () => void {
  const handlers = (["SIGINT", "SIGTERM"] as const).map((signal) => {
    const handler = (): void => handle(signal);
    process.on(signal, handler);
    return () => process.off(signal, handler);
  });
  return () => handlers.forEach((remove) => remove());
}
