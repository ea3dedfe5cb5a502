import type { Env } from "../system/env.js";
import { Compiler } from "./compiler.js";
import { Resolver } from "./resolver.js";
import { type TsconfigEvents, Tsconfigs } from "./tsconfig.js";

/** What a thread needs to load the files of one program. */
export interface Program {
  /** A real path. */
  entry: string;
  tsconfigs: Tsconfigs;
  resolver: Resolver;
  compiler: Compiler;
}

export function openProgram(entry: string, env: Env, events: TsconfigEvents): Program {
  const tsconfigs = new Tsconfigs(entry, env, events);
  return { entry, tsconfigs, resolver: new Resolver(tsconfigs), compiler: new Compiler(entry, tsconfigs, env) };
}
