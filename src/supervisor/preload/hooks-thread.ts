import { type BuiltIns, createHooks, type Hooks } from "./hooks.js";
import { stripTypes } from "./transform.js";

// The entry that `module.register` loads on Node 20.

const builtIns: BuiltIns = {};

export const { resolve, load }: Hooks = createHooks(builtIns, stripTypes);

export function initialize(data: BuiltIns): void {
  Object.assign(builtIns, data);
}
