// How the simulated server speaks one API: what it takes, and the shapes of its answers.
import type * as v from "valibot";
import type { Api } from "../../api/api.ts";
import type { Job, Reply } from "../job.ts";

/** Writes the answer to one request. Methods that return text return whole events. */
export interface Writer {
  /** What a stream opens with, before anything is generated. */
  start?(): string;
  /** A reply's tokens `from` up to `to`, which one step made. */
  tokens(reply: Reply, from: number, to: number): string;
  /** What ends a stream. */
  finish(): string;
  /** What ends a stream that has failed. */
  fail(message: string): string;
  /** The body of an answer that is not streamed. */
  whole(): object;
}

/** An API, as the simulated server speaks it. */
export interface Format {
  readonly api: Api;
  /** What the id of an answer starts with. */
  readonly idPrefix: string;
  /** Checks the fields that the API reads. */
  readonly schema: v.GenericSchema;
  writer(job: Job): Writer;
  errorBody(status: number, message: string): object;
}

/** The type of an error. The APIs differ only in their word for the server's own. */
export function errorType(status: number, own: string): string {
  return status >= 500 ? own : status === 429 ? "rate_limit_error" : "invalid_request_error";
}

/** An error body in the OpenAI shape. */
export function errorBody(code: number, message: string): object {
  return { error: { message, type: errorType(code, "server_error"), param: null, code } };
}

/** One server-sent event. */
export function sse(data: object | string): string {
  return `data: ${typeof data === "string" ? data : JSON.stringify(data)}\n\n`;
}

/** One event that is named after its type. */
export function typedEvent(type: string, fields: object = {}): string {
  return `event: ${type}\n${sse({ type, ...fields })}`;
}
