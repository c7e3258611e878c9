// What a run asks of whoever started it: the command line, or a program through the library.
import type { Warn } from "../errors.ts";
import type { Work } from "../pipeline/node.ts";
import type { Progress } from "./watch/monitor.ts";

/** A file that appears in its place when it is published or committed. */
export interface HostFile {
  /** Buffered. It blocks while the disk or the reader is slow. */
  write(text: string): void;
  flush(): void;
  /** Writes without holding up this thread. */
  append(text: string): Promise<void>;
  /** Puts it in its place before it is whole, so that it can be read while it grows. */
  publish(): void;
  commit(): void;
  /** Gives a published file other content, whole or not at all. */
  replace(text: string): void;
}

/** Where a run reports. Without the optional parts it shows nothing and writes no file. */
export interface Host {
  readonly warn: Warn;
  /** All so far, for the status page. */
  readonly warnings?: () => string[];
  /** Hears what is about to happen. */
  note?(message: string): void;
  /** @param path `-` is the host's one stream. */
  open?(path: string, flag: string): HostFile;
  /** Called a few times a second in a run on the real clock. */
  readonly onProgress?: (progress: Progress) => Work;
}
