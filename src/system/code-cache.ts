import { existsSync, readFileSync } from "node:fs";
import Module, { createRequire } from "node:module";
import { dirname } from "node:path";
import { Script } from "node:vm";

/** V8's own check lets through the code of another release of Node with the same V8, and then crashes on it. */
const STAMP = Buffer.from(`${process.version} ${process.platform} ${process.arch}\n`);

/** What the build saves beside a bundle. */
export const codeCacheOf = (script: Script): Buffer => Buffer.concat([STAMP, script.createCachedData()]);

/** Loads a CommonJS bundle with the compiled code that is saved beside it, if this same Node compiled that. */
export function requireCached(path: string): { exports: unknown; script: Script } {
  const saved = existsSync(`${path}.cache`) ? readFileSync(`${path}.cache`) : undefined;
  const cachedData = saved?.subarray(0, STAMP.length).equals(STAMP) ? saved.subarray(STAMP.length) : undefined;
  // The build has made it ASCII. Decoding it as UTF-8 would take a twentieth of a short command's time.
  const script = new Script(Module.wrap(readFileSync(path, "latin1")), { filename: path, cachedData });
  const module = { exports: {} };
  script.runInThisContext()(module.exports, createRequire(path), module, path, dirname(path));
  return { exports: module.exports, script };
}
