// What a client's other settings files say about the servers that are started.
import { existsSync } from "node:fs";
import { LIMITS } from "../../protocol/limits.js";
import { wildcardPattern } from "../../protocol/wildcards.js";
import { readTextFile } from "../../system/text-file.js";
import { parseJson } from "../document.js";
import { Field } from "../field.js";

/** Those of these files that exist. One that cannot be read is an error, because it may switch something off. */
export function readSettings(paths: readonly string[], maxBytes: number = LIMITS.stackFileBytes): Field[] {
  const existing = [...new Set(paths)].filter((path) => existsSync(path));
  const documents = existing.map((path) => parseJson(readTextFile(path, maxBytes), path));
  return documents.map((document) => new Field(document, document.value));
}

/** A rule is about names that begin with their server's `prefix`. This gives the same rule for the rest of each name. */
export function patternsAfter(prefix: string, rule: string): string[] {
  const patterns: string[] = [];
  for (let end = 1; end <= rule.length; end++) {
    const head = rule.slice(0, end);
    if (wildcardPattern(head).test(prefix)) {
      // A `*` that ends the prefix may go on into the tool's name.
      patterns.push(rule.slice(head.endsWith("*") ? end - 1 : end));
    }
  }
  return patterns.filter((pattern) => pattern !== "");
}
