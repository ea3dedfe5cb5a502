import { homedir } from "node:os";
import { basename, sep } from "node:path";
import { Field } from "./field.js";

/** A variable in a value, such as `${NAME}`. */
export interface Reference {
  variable: string;
  /** The text for a variable that is unset or empty. Without one, an unset variable is a mistake. */
  fallback?: string;
  /** A client's own rule for an unset variable: take the fallback and tell the user, or leave the whole key out. */
  ifUnset?: "warn" | "omit";
  /** It stands for the text of this file, and for no variable. */
  file?: string;
}

/** The text and the references that a value is made of, in order. */
export type Value = (string | Reference)[];

/** One way to write references. `read` gives undefined for a match that is plain text after all. */
export interface Notation {
  pattern: RegExp;
  read(match: string[], field: Field): string | Reference | undefined;
}

/** A value of a client's file, already taken apart by that client's notation. */
export class Template extends Field {
  constructor(
    { document, value, path }: Field,
    readonly parts: Value,
  ) {
    super(document, value, path);
  }
}

/** VS Code's variables, each of which is given the stack's folder. */
export const EDITOR_VARIABLES = new Map<string, (folder: string) => string>([
  ["workspaceFolder", (folder) => folder],
  ["workspaceFolderBasename", (folder) => basename(folder)],
  ["userHome", () => homedir()],
  ["pathSeparator", () => sep],
  ["/", () => sep],
]);

const VARIABLE = /^(?:env:)?([A-Za-z_]\w*)(?::-(.*))?$/s;
/** A shell has these whether or not the user means to answer an input with them. */
const SYSTEM_VARIABLE =
  /^(PATH|HOME|USER(NAME)?|LOGNAME|NAME|HOST(NAME)?|SHELL|(OLD)?PWD|LANG(UAGE)?|TERM|TZ|TE?MP(DIR)?|MAIL|EDITOR|PAGER|BROWSER|DISPLAY)$/;

export const STACK_NOTATION: Notation = {
  pattern: /\$(\$?)\{([^{}]*)\}/g,
  read([whole = "", escaped, written = ""], field) {
    if (escaped) {
      return whole.slice(1);
    }
    const reference = readBraces(written);
    return reference ?? field.fail("what stands in its braces is not a variable's name", "Write $${ for a literal ${.");
  },
};

/** What stands between `${` and `}`, if it is a reference. */
export function readBraces(written: string): Reference | undefined {
  if (EDITOR_VARIABLES.has(written)) {
    return { variable: written };
  }
  const [, input] = /^input:(.+)$/.exec(written) ?? [];
  const [, variable = input && inputVariable(input), fallback] = VARIABLE.exec(written) ?? [];
  return variable === undefined ? undefined : { variable, fallback };
}

/** VS Code would prompt for an input. Here it comes from the variable of its name. */
export function inputVariable(id: string): string {
  const name = id.toUpperCase().replace(/\W/g, "_");
  return SYSTEM_VARIABLE.test(name) ? `INPUT_${name}` : name;
}

/** A value as it is written, with no variable filled in. */
export function splitReferences(field: Field, notation = STACK_NOTATION): Value {
  if (field instanceof Template) {
    return field.parts;
  }
  const text = field.text();
  const parts: Value = [];
  let position = 0;
  for (const match of text.matchAll(notation.pattern)) {
    const part = notation.read(match, field);
    if (part !== undefined) {
      parts.push(text.slice(position, match.index), part);
      position = match.index + match[0].length;
    }
  }
  return [...parts, text.slice(position)].filter((part) => part !== "");
}
