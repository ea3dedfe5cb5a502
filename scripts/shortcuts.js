// Small edits to libraries, each of which skips work at the start of a command that cannot change what it does.
import { readFileSync } from "node:fs";

const SHORTCUTS = [
  {
    // It loads semver to warn of a Node that is too old for package.json. `require(esm)` came with our oldest, 20.19.
    file: /@oclif.core.lib.index\.js$/,
    from: "\ncheckNodeVersion();",
    to: "\nif (!process.features.require_module) checkNodeVersion();",
  },
  {
    // Reading a file that is not there loads fs/promises and starts Node's thread pool.
    file: /@oclif.core.lib.config.config\.js$/,
    from: "(0, fs_1.safeReadJson)(userThemeFile)",
    to: "require('node:fs').existsSync(userThemeFile) ? (0, fs_1.safeReadJson)(userThemeFile) : undefined",
  },
  {
    // Nothing in meshctl asks oclif whether this Linux is WSL, and finding out loads child_process.
    file: /@oclif.core.lib.util.os\.js$/,
    from: "(await import('wsl-utils')).isWsl",
    to: "false",
  },
  {
    // Compiling its pattern for emoji takes longer than drawing a table, which also measures an ellipsis.
    file: /node_modules.string-width.index\.js$/,
    from: "string = stripAnsi(string);",
    to: "if (/^[ -~\\u2026]*$/.test(string)) return string.length; string = stripAnsi(string);",
  },
];

/** An esbuild plugin. The build fails if a new version of a library no longer has the text that an edit replaces. */
export const shortcuts = {
  name: "shortcuts",
  setup({ onLoad }) {
    for (const { file, from, to } of SHORTCUTS) {
      onLoad({ filter: file }, ({ path }) => {
        const source = readFileSync(path, "utf8");
        if (!source.includes(from)) {
          throw new Error(`${path} no longer has ${from.trim()}, which scripts/shortcuts.js replaces.`);
        }
        return { contents: source.replace(from, () => to) };
      });
    }
  },
};
