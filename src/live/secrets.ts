// Finds the keys in what a user gave us, and keeps them out of text that is shown or stored.

const SECRET_NAME = /auth|key|token|secret|cookie|passw|credential|signature/i;
/** Whatever its name, a word this long with a digit in it is likelier a key than a setting. */
const LIKE_A_KEY = /^(?=\S*\d)\S{16,}$/;
/** Masking anything shorter would garble ordinary words. */
const SHORTEST_SECRET = 4;

/** Every value of a query but an API's version, as written and decoded. */
export function secretsInQuery({ search, searchParams }: URL): string[] {
  const written = search.slice(1).split("&").map((pair) => pair.split(/=(.*)/s));
  return [...written, ...searchParams].filter(([name]) => !/version$/i.test(name))
    .map(([name, value]) => value || name);
}

/** The texts in a JSON value or a table of headers that have a key's name or a key's look. */
export function secretsInFields(value: unknown, isNamed = false): string[] {
  if (typeof value === "object" && value !== null) {
    return Object.entries(value).flatMap(([name, inner]) =>
      secretsInFields(inner, isNamed || SECRET_NAME.test(name))
    );
  }
  if (typeof value !== "string") return [];
  // A scheme such as `Bearer` may come before it.
  const last = value.split(" ").at(-1)!;
  return isNamed || LIKE_A_KEY.test(last) ? [value, last] : [];
}

export class Secrets {
  /** Longest first, since one may hold another. */
  readonly #texts: string[];

  constructor(secrets: readonly string[]) {
    // A server may quote a key as it lay in a URL or in JSON.
    const forms = secrets.filter(({ length }) => length >= SHORTEST_SECRET).flatMap((secret) => {
      const json = JSON.stringify(secret).slice(1, -1);
      return [secret, encodeURIComponent(secret.toWellFormed()), json, json.replaceAll("/", "\\/")];
    });
    this.#texts = [...new Set(forms)].sort((a, b) => b.length - a.length);
  }

  mask(text: string): string {
    for (const secret of this.#texts) text = text.replaceAll(secret, "[key]");
    return text;
  }
}
