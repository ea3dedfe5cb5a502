import Handlebars from "handlebars";
import { messageOf } from "../../../protocol/errors.js";
import { writeJson } from "../../../protocol/exact-json.js";
import type { Engine } from "./engine.js";

/** MCP Mesh's helpers. Handlebars passes one argument more than the template gives. */
const HELPERS = {
  json: (value: unknown) => writeJson(value, 2),
  join: (list: unknown, separator: unknown) =>
    Array.isArray(list) ? list.join(typeof separator === "string" ? separator : ", ") : "",
  eq: comparison((a, b) => a === b),
  ne: comparison((a, b) => a !== b),
  default: (value: unknown, fallback: unknown) => value ?? fallback,
};

/** Serves both as a block, `{{#eq a b}}`, and as a value, `{{#if (eq a b)}}`. */
function comparison(holds: (a: unknown, b: unknown) => boolean): Handlebars.HelperDelegate {
  return function (this: unknown, a: unknown, b: unknown, { fn, inverse }: Partial<Handlebars.HelperOptions>) {
    if (!fn || !inverse) {
      return holds(a, b);
    }
    return holds(a, b) ? fn(this) : inverse(this);
  };
}

const handlebars = Handlebars.create();
handlebars.registerHelper(HELPERS);

const knownHelpers = Object.fromEntries(Object.keys(HELPERS).map((name) => [name, true]));
const OPTIONS = { noEscape: true, knownHelpersOnly: true, knownHelpers };
// Denying prototype access explicitly also keeps Handlebars from logging each denial.
const OWN_PROPERTIES_ONLY = { allowProtoMethodsByDefault: false, allowProtoPropertiesByDefault: false };

export const engine: Engine = {
  compile(source) {
    // `compile` puts off its work, and so its errors, until the first rendering.
    handlebars.precompile(source, { ...OPTIONS });
    const template = handlebars.compile(source, { ...OPTIONS });
    return (variables) => template(variables, OWN_PROPERTIES_ONLY);
  },

  explain(error) {
    const lines = messageOf(error).split("\n");
    const [, parsed] = /error on line (\d+)/.exec(lines[0] ?? "") ?? [];
    if (parsed) {
      return { problem: `syntax error near ${lines[1]}`, line: Number(parsed) };
    }
    const problem = lines.join(" ").replace(/^You specified knownHelpersOnly, but used the | - \d+:\d+$/g, "");
    return { problem, line: (error as { lineNumber?: number }).lineNumber };
  },
};
