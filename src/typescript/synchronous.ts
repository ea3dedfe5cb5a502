import Module from "node:module";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { codeOf, messageOf } from "../protocol/errors.js";
import { digest } from "./cache.js";

const LINKED = "meshctl linked the module";

/**
 * Whether Node can `require` an ES module, found without running it. Node links a whole graph and refuses top-level
 * await before it runs anything, and then the first import here stops it.
 */
export function isSynchronous(path: string): boolean {
  const source = `import "data:text/javascript,throw new Error('${LINKED}')"; import ${JSON.stringify(pathToFileURL(path))};`;
  const name = join(dirname(path), `meshctl-probe-${digest(path).slice(0, 16)}.mjs`);
  const probe = new Module(name) as Module & { _compile(source: string, path: string, format: string): void };
  try {
    probe._compile(source, name, "module");
  } catch (error) {
    // Node 22 cannot require an ES module in the thread that runs module hooks.
    return codeOf(error) === "ERR_METHOD_NOT_IMPLEMENTED" ? probeInChild(source, name) : messageOf(error) === LINKED;
  }
  return false;
}

function probeInChild(source: string, name: string): boolean {
  const { spawnSync } = process.getBuiltinModule("node:child_process");
  const script = `const [, source, name] = process.argv;
    try { new (require("node:module"))(name)._compile(source, name, "module"); }
    catch (error) { process.stdout.write(error.message); }`;
  return spawnSync(process.execPath, ["-e", script, source, name], { env: {}, encoding: "utf8" }).stdout === LINKED;
}
