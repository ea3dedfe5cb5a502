// Bundles src/ into dist/, and rewrites oclif.manifest.json from the commands.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Plugin } from "@oclif/core";
import { build } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

/** Supplies the modules that src/assets.d.ts declares. */
const assets = {
  name: "assets",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^meshctl:/ }, ({ path }) => ({ path, namespace: "assets" }));
    onLoad({ filter: /:assets$/, namespace: "assets" }, () => ({
      contents: `export const manifest = ${readFileSync("oclif.manifest.json", "utf8")}`,
    }));
    onLoad({ filter: /:folder\//, namespace: "assets" }, ({ path }) => {
      const folder = path.slice("meshctl:folder/".length);
      const files = readdirSync(folder, { recursive: true })
        .sort()
        .filter((file) => statSync(join(folder, file)).isFile() && !file.endsWith(".png"))
        .map((file) => [file, readFileSync(join(folder, file), "utf8")]);
      return { contents: JSON.stringify(Object.fromEntries(files)), loader: "json" };
    });
  },
};

const shared = {
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20.19",
  plugins: [assets],
  // oclif reaches for these only in its development mode.
  external: ["typescript", "ts-node", "tsx"],
  logLevel: "error",
  // The CommonJS libraries in the bundle expect these.
  banner: {
    js: `import{createRequire as __createRequire}from"node:module";const require=__createRequire(import.meta.url),__dirname=import.meta.dirname,__filename=import.meta.filename;`,
  },
};

/** oclif writes the manifest from a module that exports the command classes. */
async function writeManifest() {
  const contents = `
    import { COMMANDS } from "./src/commands/index.ts";
    const loading = Object.entries(COMMANDS).map(async ([id, load]) => [id, (await load()).default]);
    export default Object.fromEntries(await Promise.all(loading));`;
  await build({ ...shared, stdin: { contents, resolveDir: "." }, outdir: "dist/commands" });
  const pjson = JSON.parse(readFileSync("package.json", "utf8"));
  pjson.oclif.commands = { strategy: "explicit", target: "./dist/commands/stdin.js" };
  const plugin = new Plugin({
    root: process.cwd(),
    pjson,
    isRoot: true,
    ignoreManifest: true,
    errorOnManifestCreate: true,
  });
  await plugin.load();
  writeFileSync("oclif.manifest.json", `${JSON.stringify(plugin.manifest, null, 2)}\n`);
  rmSync("dist/commands", { recursive: true });
}

rmSync("dist", { recursive: true, force: true });
await writeManifest();
await build({
  ...shared,
  entryPoints: { main: "src/main.ts", index: "src/index.ts", "hooks-thread": "src/supervisor/preload/hooks-thread.ts" },
  outdir: "dist",
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 160,
});
// Only the declarations: `npm run lint` is what checks the types.
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "--noCheck"], { stdio: "inherit" });
