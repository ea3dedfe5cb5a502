import { dirname } from "node:path";
import { isFolder } from "../../../system/files.js";
import { printableJson, shellWord } from "../../../system/terminal.js";
import { invalid } from "../../options.js";
import { pathFrom } from "../paths.js";
import { RUNTIME_FOLDER } from "../runtime-copy.js";
import type { Contents } from "./contents.js";

/** The Dockerfile's instructions that install the packages and copy the code, in paragraphs. */
export function buildInstructions(contents: Contents, runtime: string, npxPackages: string[]): string {
  const { context, installs, sources } = contents;
  const paragraphs = installs.map(({ folder, inputs, commands }) => {
    const enter = folder === context ? [] : [`cd ${shellWord(`./${pathFrom(context, folder)}`)}`];
    return [...copyInstructions(context, inputs), run([...enter, ...commands])];
  });
  // In a project, npm would install the rest of it too. There npx fetches its package when the server starts.
  if (installs.length === 0 && npxPackages.length > 0) {
    paragraphs.push([run([`npm install --prefix . --no-audit --no-fund ${npxPackages.map(shellWord).join(" ")}`])]);
  }
  paragraphs.push([...copyInstructions(context, sources), copy([pathFrom(context, runtime)], RUNTIME_FOLDER)]);
  return paragraphs.map((instructions) => instructions.join("\n")).join("\n\n");
}

/** One for each folder, and one for the files of each folder. */
function copyInstructions(context: string, paths: string[]): string[] {
  const sourcesByTarget = new Map<string, string[]>();
  for (const path of new Set(paths)) {
    const target = pathFrom(context, isFolder(path) ? path : dirname(path));
    sourcesByTarget.set(target, [...(sourcesByTarget.get(target) ?? []), pathFrom(context, path)]);
  }
  return [...sourcesByTarget].map(([target, sources]) => copy(sources, target));
}

/** Docker reads quotes and variables even in this form, and wildcards in a source. */
function copy(sources: string[], target: string): string {
  const literal = sources.map((source) => source.replace(/[*?[]/g, "[$&]"));
  const words = [...literal, `${target}/`].map((word) => printableJson(word.replace(/["'$\\]/g, "\\$&")));
  return `COPY [${words.join(", ")}]`;
}

function run(commands: string[]): string {
  const broken = commands.find((command) => /[\r\n]/.test(command));
  if (broken) {
    throw invalid(`A Dockerfile cannot hold the line break in ${printableJson(broken)}.`, "Rename that folder.");
  }
  return `RUN ${commands.join(" \\\n    && ")}`;
}
