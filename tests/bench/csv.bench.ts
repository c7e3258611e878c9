// Our CSV scanner is worth keeping only while it is twice as fast as a library on a trace.
import assert from "node:assert/strict";
import { inferSchema, initParser } from "udsv";
import { CsvScanner } from "../../src/trace/csv.ts";
import { COLUMNS } from "../../src/trace/record.ts";
import { csvLines } from "../../src/trace/v2_writer.ts";
import { chats } from "./chats.ts";
import { target } from "./measure.ts";

const [names, ...rows] = csvLines(chats(300_000).table);
const blocks = Array.from(
  { length: 100 },
  (_, at) => rows.slice(at * 3000, at * 3000 + 3000).join(""),
);
const kinds = new Map(Object.values(COLUMNS).map(({ name, kind }) => [name, kind]));
const isText = names.trim().split(",").map((name) => ["text", "flag"].includes(kinds.get(name)));

// Each takes every number as a number and every text as a string.
const readers = {
  ours() {
    const cells = new CsvScanner("bench", ",");
    let sum = 0;
    for (const block of blocks) {
      for (cells.feed(block); cells.next();) {
        for (let at = 0; at < isText.length; at++) {
          sum += isText[at] ? cells.text(at).length : Math.max(0, cells.digits(at));
        }
      }
    }
    return sum;
  },
  udsv() {
    // A trace may hold quoted cells anywhere, so quoting cannot be inferred away.
    const parser = initParser(inferSchema(names + blocks[0], { encl: '"' }));
    let sum = 0;
    const onRow = (row) => {
      for (let at = 0; at < isText.length; at++) {
        sum += isText[at] ? row[at].length : Number(row[at]);
      }
    };
    blocks.forEach((block, at) =>
      parser.chunk(at === 0 ? names + block : block, parser.stringArrs, onRow)
    );
    parser.end();
    return sum;
  },
};

assert.equal(readers.ours(), readers.udsv());
const bestMs = (read) =>
  Math.min(...Array.from({ length: 7 }, () => {
    const startMs = performance.now();
    read();
    return performance.now() - startMs;
  }));
target("CSV scanner, times as fast as udsv", bestMs(readers.udsv) / bestMs(readers.ours), {
  atLeast: 2,
});
