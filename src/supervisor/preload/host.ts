import Module from "node:module";
import { pathToFileURL } from "node:url";
import { codeOf, MeshError, messageOf } from "../../protocol/errors.js";
import { autorun } from "../../runtime/autorun.js";
import { describeError, printable } from "../../system/terminal.js";
import { supplyModules } from "./built-ins.js";
import { type BuiltIns, createHooks } from "./hooks.js";

/** Runs an agent's file in this process, with `meshctl` and `zod` supplied and TypeScript understood. */
export async function hostAgent(file: string, args: string[]): Promise<void> {
  await installHooks(await supplyModules(file));
  process.setSourceMapsEnabled(true);
  process.argv = [process.execPath, file, ...args];

  // The supervisor reads these pipes. If it is killed, the agent goes on serving.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  process.on("uncaughtException", (error) => {
    // The file's own listeners decide whether the process goes on.
    if (process.listenerCount("uncaughtException") === 1) crash(error);
  });
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, async () => {
      await autorun.stopAll();
      // A file that handles the signal has cleaning up of its own to do, and ends the process itself.
      if (process.listenerCount(signal) === 1) process.exit(0);
    });
  }

  autorun.loading = importFile(file).catch(crash);
}

/** The executable's own script cannot import a file, but a module that it compiles can. */
function importFile(file: string): Promise<unknown> {
  const path = `${file}.loader.cjs`;
  const loader = new Module(path) as Module & { _compile(source: string, path: string): void };
  loader._compile("module.exports = (url) => import(url);", path);
  return loader.exports(pathToFileURL(file).href);
}

async function installHooks(builtIns: BuiltIns): Promise<void> {
  const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
  if (!registerHooks) return Module.register(new URL("hooks-thread.js", import.meta.url), { data: builtIns });
  registerHooks(createHooks(builtIns, (await import("./transform.js")).stripTypes));
}

function crash(thrown: unknown): never {
  const error = asMissingPackage(thrown);
  const ours = error instanceof MeshError || !(error instanceof Error);
  const trace = ours ? describeError(error) : (error.stack ?? error.message);
  // Frames inside Node itself say nothing about the agent.
  process.stderr.write(`${printable(trace).replace(/\n\s+at .*\bnode:.*/g, "")}\n`);
  process.exit(1);
}

function asMissingPackage(error: unknown): unknown {
  const [, name, importer] = /^Cannot find package '([\w@./-]+)' imported from (.*)/.exec(messageOf(error)) ?? [];
  // meshctl is in no public registry, so a package of that name there would be a stranger's.
  if (!name || name === "meshctl" || codeOf(error) !== "ERR_MODULE_NOT_FOUND") return error;
  return new MeshError(`${importer} imports the package "${name}", which is not installed.`, {
    code: "NOT_FOUND",
    hint: `Run \`npm install ${name}\` in its project.`,
  });
}
