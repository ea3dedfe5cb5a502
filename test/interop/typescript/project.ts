import { mkdirSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { execa } from "execa";

export interface Project {
  files: Record<string, string>;
  /** Symbolic links, by their path. */
  links?: Record<string, string>;
  /** Default: main.ts. */
  entry?: string;
  /** tsx runs it on Node 24, but not on Node 20. */
  needsNewNode?: boolean;
}

export const ESM = { "package.json": '{ "type": "module" }' };
export const CJS = { "package.json": '{ "type": "commonjs" }' };

export const print = (...values: string[]) => `\nconsole.log(JSON.stringify([${values.join(", ")}]));`;
export const tsconfig = (compilerOptions: object, rest = {}) => JSON.stringify({ compilerOptions, ...rest });

export function link(root: string, links: Project["links"] = {}) {
  for (const [path, target] of Object.entries(links)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    symlinkSync(join(root, target), join(root, path));
  }
}

/** Runs a project's entry from its own folder, as `meshctl start` does. */
export async function answerOf(command: string[], root: string, { entry = "main.ts" }: Project, env: object) {
  const [program, ...args] = command;
  const file = join(root, entry);
  const options = { cwd: dirname(file), env: { ...env }, extendEnv: false, reject: false, timeout: 60_000 };
  const { stdout, stderr, exitCode } = await execa(program, [...args, file], options);
  return { stdout, stderr, exitCode };
}
