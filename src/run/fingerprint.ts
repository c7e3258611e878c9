import { createHash } from "node:crypto";

/** A short name for plain data, the same on every machine. */
export function fingerprint(data: unknown): string {
  return createHash("sha256").update(JSON.stringify(data)).digest("hex").slice(0, 16);
}
