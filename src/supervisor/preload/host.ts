import Module from "node:module";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { MeshError } from "../../protocol/errors.js";
import { autorun } from "../../runtime/autorun.js";
import { containStrayRejections } from "../../runtime/stray-rejections.js";
import { FILE_READS } from "../../system/file-reads.js";
import { hasOtherHandler } from "../../system/signals.js";
import { describeError, printable } from "../../system/terminal.js";
import { isNotFound } from "../../typescript/missing.js";
import { openDebugger } from "./debugger.js";
import { installPreload } from "./install.js";
import { loadedFileRecorder } from "./loaded-files.js";
import { loadProjectEnv } from "./project-env.js";
import { tagTracedOutput } from "./traced-output.js";

/** Frames inside Node itself, require-hooks.ts and facades.ts say nothing about the agent. */
const LOADER_FRAME = /\n\s+at .*\b(node:|loader\._|meshctl-require:).*/g;

/** Runs an agent's file in this process, with `meshctl` and `zod` supplied and TypeScript understood. */
export async function hostAgent(file: string, args: string[]): Promise<void> {
  const entry = await installPreload(file).catch(crash);
  process.argv = [process.execPath, file, ...args];
  const recordLoaded = loadedFileRecorder(process.env);
  FILE_READS.subscribe((path) => recordLoaded(String(path)));
  await loadProjectEnv(entry, process.env, recordLoaded).catch(crash);
  try {
    openDebugger(entry, process.env);
  } catch (error) {
    crash(error);
  }

  for (const stream of [process.stdout, process.stderr]) {
    tagTracedOutput(stream);
    // The supervisor reads these pipes. If it is killed, the agent goes on serving.
    stream.on("error", () => {});
  }
  process.on("uncaughtException", (error) => {
    // The file's own listeners decide whether the process goes on.
    if (process.listenerCount("uncaughtException") === 1) {
      crash(error);
    }
  });
  autorun.onFailedStart = crash;
  containStrayRejections(() => autorun.anyStarted);
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.on(signal, async () => {
      await autorun.stopAll();
      // A file that handles the signal has cleaning up of its own to do, and ends the process itself.
      if (!hasOtherHandler(signal)) {
        process.exit(0);
      }
    });
  }

  autorun.loading = importFile(entry).catch(crash);
}

/** The executable's own script cannot import a file, but a module that it compiles can. */
function importFile(file: string): Promise<unknown> {
  // Debuggers find a script by a part of its name, so this one must not contain the file's.
  const path = join(dirname(file), "meshctl-loader.cjs");
  const loader = new Module(path) as Module & { _compile(source: string, path: string): void };
  loader._compile("module.exports = (url) => import(url);", path);
  return loader.exports(pathToFileURL(file).href);
}

function crash(thrown: unknown): never {
  const error = withAdvice(thrown);
  const ours = error instanceof MeshError || !(error instanceof Error);
  const trace = ours ? describeError(error) : (error.stack ?? error.message);
  process.stderr.write(`${printable(trace).replace(LOADER_FRAME, "")}\n`);
  process.exit(1);
}

/** For an import that leads nowhere, typescript/missing.ts knows more than Node's message says. */
function withAdvice(error: unknown): unknown {
  if (!(error instanceof Error && "advice" in error && isNotFound(error))) {
    return error;
  }
  const [problem = "", hint] = String(error.advice).split("\n");
  return new MeshError(problem, { code: "NOT_FOUND", hint });
}
