import { createHash } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { joinDeclarations } from "./declarations.js";

/** Libraries that read their WebAssembly from a file beside them, which a bundle does not have. */
const WEBASSEMBLY = [
  { filter: /minijinja_js\.js$/, read: "require('fs').readFileSync(path)", ending: "_bg.wasm" },
  { filter: /node-sqlite3-wasm\.js$/, read: "fs.readFileSync(filename)", ending: ".wasm" },
];

function hashSources() {
  const files = ["src", "scripts"].flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((file) => join(folder, file)),
  );
  const hash = createHash("sha256");
  for (const file of ["package-lock.json", ...files.sort()].filter((path) => statSync(path).isFile())) {
    hash.update(readFileSync(file));
  }
  return hash.digest("hex").slice(0, 16);
}

function compactManifest() {
  return JSON.stringify(JSON.parse(readFileSync("oclif.manifest.json", "utf8")));
}

/** An esbuild plugin that supplies the modules which src/assets.d.ts declares. */
export const assets = {
  name: "assets",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^meshctl:/ }, ({ path }) => ({ path, namespace: "assets" }));
    onLoad({ filter: /:assets$/, namespace: "assets" }, () => ({
      // V8 parses JSON sooner than it restores the same object from its code cache.
      contents: `export const manifest = JSON.parse(${JSON.stringify(compactManifest())})`,
    }));
    onLoad({ filter: /:declarations$/, namespace: "assets" }, () => ({
      contents: `export const modules = ${JSON.stringify(joinDeclarations())}`,
    }));
    onLoad({ filter: /:build$/, namespace: "assets" }, () => ({
      contents: `export const buildId = "${hashSources()}"`,
    }));
    for (const { filter, read, ending } of WEBASSEMBLY) {
      onLoad({ filter }, ({ path }) => {
        const source = readFileSync(path, "utf8");
        if (!source.includes(read)) {
          throw new Error(`${path} no longer loads its WebAssembly with ${read}.`);
        }
        const wasm = readFileSync(path.replace(/\.js$/, ending), "base64");
        return { contents: source.replace(read, `Buffer.from("${wasm}", "base64")`) };
      });
    }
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
