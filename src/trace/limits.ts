/** The largest inputs that we read. docs/limits.md states them; keep the two alike. */
export const LIMITS = {
  lineBytes: 64 * 2 ** 20,
  /** Of one JSON object, and of Parquet that cannot be read in place. */
  objectBytes: 256 * 2 ** 20,
  /** Counted after decompression. */
  fileBytes: 8 * 2 ** 30,
  /** Of a gzip file, past its first 16 MiB. Real traces stay under 100; gzip can reach 1032. */
  compressionRatio: 300,
  columns: 4096,
  /** Above the names of the columns. */
  titleLines: 200,
  rows: 50_000_000,
  tokensPerRequest: 100_000_000,
  roundsPerSession: 100_000,
  /** Of YAML, and of subagents. */
  nesting: 64,
  yamlBytes: 2 ** 20,
  yamlAliases: 1000,
} as const;
