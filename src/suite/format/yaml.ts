import { existsSync } from "node:fs";
import { join, relative } from "node:path";
import { parseDuration } from "../../protocol/durations.js";
import { LIMITS } from "../../protocol/limits.js";
import { parseYaml } from "../../stack/document.js";
import { Field } from "../../stack/field.js";
import { readTextFile } from "../../system/text-file.js";

/** `<stem>.yaml` or `<stem>.yml`, whichever the folder has. */
export function findYaml(folder: string, stem: string): string | undefined {
  return ["yaml", "yml"].map((ending) => join(folder, `${stem}.${ending}`)).find(existsSync);
}

/** Messages name the file by its path in the suite. */
export function readYaml(suiteFolder: string, file: string, text = readTextFile(file)): Field {
  const document = parseYaml(text, relative(suiteFolder, file));
  return new Field(document, document.value);
}

/** As in Compose files, a key that starts with x- is free to hold anchors. */
export function allowKeys(field: Field, known: readonly string[]): void {
  field.allowOnly([...known, ...field.entries().flatMap(([key]) => (key.startsWith("x-") ? key : []))]);
}

export function need(field: Field, key: string): Field {
  return field.get(key).given ?? field.fail(`"${key}" is missing`);
}

export function readTime(field: Field): number | undefined {
  if (!field.given) {
    return undefined;
  }
  const time = parseDuration(field.text()) || field.fail("expected seconds above 0, or a duration such as 90s or 2m");
  return Math.min(time, LIMITS.seconds * 1000);
}

/** The value with its numbers and booleans, which a field otherwise gives as they were written. */
export function readData({ document, path }: Field): unknown {
  return path.reduce((parent, key) => Reflect.get(Object(parent), key), document.typed?.());
}
