import { isObject } from "../protocol/json.js";
import { a2aInjectable } from "./a2a/consumer/injectable.js";
import type { Host } from "./host.js";
import { type Definition, parseDefinition } from "./offerings/definition-checks.js";
import type { Injectable } from "./offerings/injectable.js";

/** Checks the option's value and makes its injectable. It may add to the definition. */
type InjectableOption = (host: Host, value: unknown, definition: Definition) => Injectable;

/** The options of `addTool` that give the handler one more parameter, after its dependencies. */
const INJECTABLE_OPTIONS: Record<string, InjectableOption> = {
  a2aConfig: a2aInjectable,
};

/** Checks what a user passed to `addTool`, and adds it. */
export function addTool(host: Host, given: unknown): void {
  const options = isObject(given) ? Object.keys(INJECTABLE_OPTIONS).filter((name) => name in given) : [];
  if (!isObject(given) || options.length === 0) {
    host.add("tool", parseDefinition("tool", given));
    return;
  }
  const rest = Object.entries(given).filter(([name]) => !options.includes(name));
  const definition = parseDefinition("tool", Object.fromEntries(rest));
  const trailing = Object.entries(INJECTABLE_OPTIONS)
    .filter(([name]) => given[name] !== undefined)
    .map(([name, create]) => create(host, given[name], definition));
  host.add("tool", definition, { trailing });
}
