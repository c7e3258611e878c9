// A trace may use a session id for one session only, but clients use a name again after its release.
import { hash } from "node:crypto";

const FILTER_BYTES = 1 << 22;
const PROBES = 4;

/** Hands out ids that are unique within a recording, in fixed memory. */
export class SessionIds {
  /** A Bloom filter of the names in use. Its rare mistake only numbers a name that was free. */
  readonly #seen = new Uint8Array(FILTER_BYTES);
  #serial = 0;

  /** The name itself the first time, later `name~N`; without a name, `session~N`. */
  next(name: string | undefined): string {
    if (name !== undefined && !name.includes("~") && this.#claim(name)) return name;
    return `${name ?? "session"}~${++this.#serial}`;
  }

  #claim(name: string): boolean {
    const digest = hash("sha256", name, "buffer");
    let free = false;
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = digest.readUInt32LE(4 * probe);
      const [byte, mask] = [(bit >>> 3) % FILTER_BYTES, 1 << (bit & 7)];
      free ||= (this.#seen[byte] & mask) === 0;
      this.#seen[byte] |= mask;
    }
    return free;
  }
}
