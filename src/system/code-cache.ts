import { existsSync, readFileSync } from "node:fs";
import { createRequire, wrap } from "node:module";
import { dirname } from "node:path";
import { Script } from "node:vm";

/**
 * Loads a CommonJS bundle with the compiled code that the build saved beside it. V8 takes that only from the same
 * version of Node, and otherwise compiles as usual.
 */
export function requireCached(path: string): { exports: unknown; script: Script } {
  const cachedData = existsSync(`${path}.cache`) ? readFileSync(`${path}.cache`) : undefined;
  const script = new Script(wrap(readFileSync(path, "utf8")), { filename: path, cachedData });
  const module = { exports: {} };
  script.runInThisContext()(module.exports, createRequire(path), module, path, dirname(path));
  return { exports: module.exports, script };
}
