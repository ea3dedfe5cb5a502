import { Environment } from "minijinja-js";
import { messageOf } from "../../../protocol/errors.js";
import { isObject } from "../../../protocol/json.js";
import type { Engine } from "./engine.js";

/** Instructions for one rendering, so that a loop cannot hold the agent. */
const FUEL = 1_000_000;

// Templates are rendered without a name, because a name such as x.html.j2 would turn on HTML escaping.
const environment = new Environment();
environment.enablePyCompat();
environment.fuel = FUEL;
environment.debug = false;

/** MiniJinja's integers have 64 bits, so a longer one is given as its digits. */
function withinRange(value: unknown): unknown {
  if (typeof value === "bigint") {
    return value >= -(2n ** 63n) && value < 2n ** 64n ? value : String(value);
  }
  if (!isObject(value)) {
    return Array.isArray(value) ? value.map(withinRange) : value;
  }
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [key, withinRange(field)]));
}

export const engine: Engine = {
  compile(source) {
    try {
      environment.renderStr(source, {});
    } catch (error) {
      // A test rendering may fail only because it has no variables. These errors are faults of the template itself.
      if (/^(syntax error|unknown (filter|test)|template not found)/.test(messageOf(error))) {
        throw error;
      }
    }
    return (variables) => environment.renderStr(source, withinRange(variables));
  },

  explain(error) {
    const [text = ""] = messageOf(error).split("\n");
    const [, problem = text, line] = /^(.*) \(in .*:(\d+)\)$/.exec(text) ?? [];
    return { problem, line: Number(line) || undefined };
  },
};
