import { isObject } from "../../protocol/json.js";
import { printableJson } from "../../system/terminal.js";

export type LanguageName = "typescript" | "python" | "java";

/** The release of MCP Mesh's runtimes that Python and Java agents are written for. */
export const RUNTIME_VERSION = "3.7.1";

/** What the kinds need to know of a language. Its templates are in templates/<name>/. */
export interface Language {
  name: LanguageName;
  title: string;
  aliases: string[];
  /** Keywords, and the names that the templates use themselves. */
  reserved: ReadonlySet<string>;
  /** Joins words into the name of a function or a parameter. */
  spell(words: string[]): string;
  /** Text, a number, or a list or record of those, as source code on one line. */
  literal(value: unknown): string;
  /** Variables for its templates. `entry` is the agent's source file. */
  project(name: string, javaPackage?: string): { entry: string } & Record<string, string>;
  /** Where a generated agent's port is written. */
  port: { file: string; pattern: RegExp };
  /** The shell command that installs what the agent in a folder needs, if that is not done as it starts. */
  install?(folder: string): string;
  /** Flags that `meshctl start` needs for a new project. */
  startFlags?: string;
}

export const wordsIn = (text: string): string[] => text.match(/[A-Za-z\d]+/g) ?? [];

export const wordSet = (words: string): Set<string> => new Set(words.trim().split(/\s+/));

export const capitalized = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

export function camelCase([first = "", ...rest]: string[]): string {
  return first.charAt(0).toLowerCase() + first.slice(1) + rest.map(capitalized).join("");
}

/** Gives each text an identifier of its own. Use one for each scope. */
export function namer({ reserved, spell }: Language): (text: string) => string {
  const taken = new Set<string>();
  return (text) => {
    let words = wordsIn(text);
    if (!/^[A-Za-z]/.test(words[0] ?? "")) {
      words = ["tool", ...words];
    }
    if (reserved.has(spell(words))) {
      words = [...words, "tool"];
    }
    let identifier = spell(words);
    for (let count = 2; taken.has(identifier); count++) {
      identifier = spell([...words, `${count}`]);
    }
    taken.add(identifier);
    return identifier;
  };
}

interface Notation {
  list(items: string[]): string;
  record(entries: [key: string, value: string][]): string;
}

/**
 * JSON's strings mean the same in all three languages. That holds for Java too, which reads `\u` before all else:
 * a doubled backslash starts no escape, and JSON never writes a quote or a line end as `\u`.
 */
export function literalIn(notation: Notation): Language["literal"] {
  const write = (value: unknown): string => {
    if (Array.isArray(value)) {
      return notation.list(value.map(write));
    }
    if (!isObject(value)) {
      return printableJson(typeof value === "string" ? value.toWellFormed() : value);
    }
    const entries = Object.entries(value).filter(([, each]) => each !== undefined);
    return notation.record(entries.map(([key, each]) => [key, write(each)]));
  };
  return write;
}
