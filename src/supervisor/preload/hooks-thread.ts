import { type BuiltIns, loadSource } from "./hooks.js";
import { stripTypes } from "./transform.js";

// The entry that `module.register` loads on Node 20.

export { resolve } from "./hooks.js";

let builtIns: BuiltIns = {};

export function initialize(data: BuiltIns): void {
  builtIns = data;
}

export function load<T>(url: string, context: unknown, next: (url: string, context: unknown) => T): unknown {
  return loadSource(url, builtIns, stripTypes) ?? next(url, context);
}
