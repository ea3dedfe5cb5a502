import { modules } from "meshctl:declarations";
import { join } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { readIfPresent, saveFile } from "../system/files.js";
import { VERSION } from "../version.js";

export const DECLARATIONS_FILE = "meshctl.d.ts";

const MARK = "// The types of meshctl";

/** meshctl's own types in one file, for a project that gets the library from the running meshctl. */
export const declarations = `${MARK} ${VERSION}. \`meshctl scaffold --types\` writes them anew.\n\n${modules}`;

export function writeDeclarations(folder: string, force = false): string {
  const path = join(folder, DECLARATIONS_FILE);
  if (!force && readIfPresent(path)?.startsWith(MARK) === false) {
    throw new MeshError(`${path} was not written by this command.`, {
      code: "EXISTS",
      hint: "Add --force to write over it.",
    });
  }
  saveFile(path, declarations);
  return path;
}
