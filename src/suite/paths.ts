import { join, relative, sep } from "node:path";
import type { Env } from "../system/env.js";
import { findHome } from "../system/home.js";

/** Holds the history, and secrets for every suite. */
export function testsFolder(env: Env): string {
  return join(findHome(env).root, "tests");
}

export function isInside(folder: string, path: string): boolean {
  return relative(folder, path).split(sep)[0] !== "..";
}
