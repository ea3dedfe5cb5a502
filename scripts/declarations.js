import { readFileSync } from "node:fs";
import { posix } from "node:path";

const RELATIVE = /(?<=from |import\()"(\.[^"]*)\.js"/g;

const moduleName = (path) => ({ index: "meshctl", testing: "meshctl/testing" })[path] ?? `meshctl/internal/${path}`;

/** The declarations in dist/types that the public ones reach, as ambient modules in one text. */
export function joinDeclarations() {
  // A set is iterated as it grows.
  const paths = new Set(["index", "testing"]);
  const modules = [];
  for (const path of paths) {
    const body = readFileSync(`dist/types/${path}.d.ts`, "utf8")
      .replace(RELATIVE, (_, relative) => {
        const target = posix.join(posix.dirname(path), relative);
        paths.add(target);
        return `"${moduleName(target)}"`;
      })
      .replace(/^(export )?declare /gm, "$1");
    modules.push(`declare module "${moduleName(path)}" {\n${body}}\n`);
  }
  return modules.join("\n");
}
