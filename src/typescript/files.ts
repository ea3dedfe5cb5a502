import { readFileSync, statSync } from "node:fs";
import { sep } from "node:path";
import { readTextFile } from "../system/text-file.js";

const SOURCE = /\.(?:[cm]?[jt]s|[jt]sx)$/;
const TYPESCRIPT_OR_JSX = /\.(?:[cm]?ts|[jt]sx)$/;

/** TypeScript or JavaScript. */
export const isSource = (path: string): boolean => SOURCE.test(path);

/** Node cannot run such a file as it is. */
export const isTypeScriptOrJsx = (path: string): boolean => TYPESCRIPT_OR_JSX.test(path);

/** Give it a real path, so that a workspace package that is linked into node_modules counts as part of the project. */
export const isInstalled = (path: string): boolean => path.includes(`${sep}node_modules${sep}`);

export function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    // Part of the path is a file, or cannot be entered.
    return false;
  }
}

/** JavaScript is read as Node reads it, which takes any bytes. */
export function readSource(path: string): string {
  return isTypeScriptOrJsx(path) ? readTextFile(path) : readFileSync(path, "utf8").replace(/^\ufeff/, "");
}
