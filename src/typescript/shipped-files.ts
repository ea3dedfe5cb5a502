import { readFileSync } from "node:fs";
import { join } from "node:path";
import { getRawAsset, isSea } from "node:sea";

/** Where a file of dist/ is in the npm package. This code is two folders deep both there and in src/. */
export const shippedPath = (name: string): string => join(import.meta.dirname, "../../dist", name);

/** Reads a file of dist/. The executable carries those that an agent needs as assets. */
export function readShippedFile(name: string): Uint8Array {
  return isSea() ? new Uint8Array(getRawAsset(name) as ArrayBuffer) : readFileSync(shippedPath(name));
}

/** Not `selfCommand`, which looks at `process.argv`: in an agent, that names the agent's file. */
export function compilerCommand(): { command: string; args: string[] } {
  return { command: process.execPath, args: isSea() ? ["__compile"] : [shippedPath("main.cjs"), "__compile"] };
}
