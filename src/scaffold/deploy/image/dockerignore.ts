import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import picomatch from "picomatch";
import { ancestorsOf } from "../../../system/files.js";
import { readTextFile } from "../../../system/text-file.js";
import { pathFrom } from "../paths.js";

export function patternsIn(text: string): string[] {
  const lines = text.split("\n").map((line) => line.trim());
  return lines.filter((line) => line !== "" && !line.startsWith("#"));
}

/** A pattern for just this path. */
export function patternFor(context: string, path: string): string {
  return pathFrom(context, path)
    .replace(/[*?[\\]|^[!#]/g, "\\$&")
    .replace(/[\r\n]/g, "?");
}

/**
 * The user's patterns in a folder's .dockerignore, as seen from the context. Docker reads only one such file for a
 * build, and what they keep out of one image must stay out of ours.
 */
export function inheritedPatterns(context: string, folder: string, ours: string[]): string[] {
  const file = join(folder, ".dockerignore");
  const theirs = patternsIn(existsSync(file) ? readTextFile(file) : "").filter((pattern) => !ours.includes(pattern));
  return theirs.map((pattern) => {
    const negation = pattern.startsWith("!") ? "!" : "";
    return negation + posix.join(patternFor(context, folder), pattern.slice(negation.length));
  });
}

/** The last pattern that matches the path, or a folder above it, decides. */
export function isIgnored(patterns: string[], path: string): boolean {
  const paths = ancestorsOf(path).filter((each) => each !== ".");
  const decisive = patterns.findLast((pattern) => {
    const glob = posix.join(".", pattern.replace(/^!/, ""), ".");
    return paths.some((each) => picomatch.isMatch(each, glob, { dot: true, nobrace: true, noextglob: true }));
  });
  return decisive !== undefined && !decisive.startsWith("!");
}
