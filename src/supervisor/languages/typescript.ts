import { onProjectNode } from "../project-node.js";
import { selfCommand } from "../self.js";
import { type Language, NAMES_PORT, readCode } from "./language.js";

const NAME =
  /\bmesh(?:Express|\.app)?\(\s*(?:[\w$]+\s*,\s*)?\{(?:[^{}"'`]|"[^"]*"|'[^']*'|`[^`]*`|\{[^{}]*\})*?\bname\s*:\s*["'`]([^"'`$]+)["'`]/;

export const typescript: Language = {
  name: "typescript",
  extensions: [".ts", ".mts", ".cts", ".tsx", ".js", ".mjs", ".cjs", ".jsx"],
  entries: ["src/index.ts", "src/index.js", "index.ts", "index.js"],
  outline(file) {
    const source = readCode(file);
    return { names: [NAME.exec(source)?.[1]], namesPort: NAMES_PORT.test(source) };
  },
  invoke(file, env) {
    const { command, args } = selfCommand("__agent");
    return onProjectNode(file, env) ?? { command, args: [...args, file] };
  },
};
