import {
  chmodSync,
  cpSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { isSea } from "node:sea";
import { MeshError } from "../../protocol/errors.js";
import { fileError } from "../../system/files.js";

/** Holds a copy of meshctl in a build context, with the command at `bin/meshctl`. */
export const RUNTIME_FOLDER = ".meshctl";

const COMMAND = "bin/meshctl";
const MARK = "# A copy of meshctl for images to be built from. `meshctl scaffold` replaces this whole folder.\n*\n";

/** Throws if `supplyRuntime` would not do what it should. */
export function checkRuntime(contexts: string[]): void {
  if (isSea() && process.platform !== "linux") {
    throw new MeshError("This meshctl is an executable that a Linux container cannot run.", {
      code: "UNSUPPORTED",
      hint: "Use a meshctl that npm installed, or the Linux executable.",
    });
  }
  for (const folder of contexts.map((context) => join(context, RUNTIME_FOLDER))) {
    if (
      existsSync(folder) &&
      !existsSync(join(folder, COMMAND)) &&
      readdirSync(folder).some((name) => name !== ".gitignore")
    ) {
      throw new MeshError(`${folder} is not a copy of meshctl.`, { code: "EXISTS", hint: "Move it out of the way." });
    }
  }
}

/** Puts the running meshctl into each build context. The copies share their files on disk where they can. */
export function supplyRuntime(contexts: string[]): void {
  let first: string | undefined;
  for (const folder of contexts.map((context) => join(context, RUNTIME_FOLDER))) {
    // The old copy may be the one that is running, so it goes last.
    const draft = `${folder}.${process.pid}.tmp`;
    try {
      if (first) {
        linkOrCopy(first, draft);
      } else {
        copySelf(draft);
      }
      rmSync(folder, { recursive: true, force: true });
      renameSync(draft, folder);
    } catch (error) {
      rmSync(draft, { recursive: true, force: true });
      throw fileError("write", folder, error);
    }
    first ??= folder;
  }
}

function copySelf(to: string): void {
  const self = isSea() ? process.execPath : realpathSync(process.argv[1] ?? "");
  cpSync(self, join(to, COMMAND));
  writeFileSync(join(to, ".gitignore"), MARK);
  if (!isSea()) {
    const root = dirname(dirname(self));
    const filter = (path: string): boolean => relative(root, path) !== "dist/types";
    for (const part of ["package.json", "bin/package.json", "dist"]) {
      cpSync(join(root, part), join(to, part), { recursive: true, filter });
    }
  }
  // An image runs as another user than the one who owns its files.
  for (const { parentPath, name } of readdirSync(to, { recursive: true, withFileTypes: true })) {
    chmodSync(join(parentPath, name), 0o755);
  }
  chmodSync(to, 0o755);
}

function linkOrCopy(from: string, to: string): void {
  mkdirSync(to);
  chmodSync(to, 0o755);
  for (const item of readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [join(from, item.name), join(to, item.name)];
    if (item.isDirectory()) {
      linkOrCopy(source, target);
    } else {
      try {
        linkSync(source, target);
      } catch {
        cpSync(source, target);
      }
    }
  }
}
