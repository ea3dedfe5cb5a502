import type { JsonObject } from "../../../protocol/json.js";

export type Template = (variables: JsonObject) => string;

export interface Engine {
  /** Throws if the source is broken. */
  compile(source: string): Template;
  /** What one of its errors says, and about which line. */
  explain(error: unknown): { problem: string; line?: number };
}
