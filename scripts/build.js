// Bundles src/ into dist/, and rewrites oclif.manifest.json from the commands.
//
//   dist/main.cjs       picks one of the following, and loads nothing else
//   dist/cli.cjs        the everyday commands and the supervisor, with V8's compiled code beside it
//   dist/quick.cjs      `list` and `call` alone, likewise
//   dist/deferred.cjs   the libraries that those two seldom need, likewise
//   dist/registry.cjs   the registry that `start` launches, likewise
//   dist/sucrase.cjs    what erases the types of an agent's simple files, likewise
//   dist/esbuild.wasm   the compiler for its other files
//   dist/services/      the library, the heavy commands, and the other long-running processes
import { execFileSync } from "node:child_process";
import { copyFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { Plugin } from "@oclif/core";
import { build } from "esbuild";
import { assets } from "./assets.js";
import { shared } from "./bundling.js";
import { deferModules } from "./deferring.js";
import { noticesFor } from "./notices.js";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const esm = {
  ...shared,
  format: "esm",
  splitting: true,
  // The CommonJS libraries in the bundle expect these.
  banner: {
    js: `import{createRequire as __createRequire}from"node:module";const require=__createRequire(import.meta.url),__dirname=import.meta.dirname,__filename=import.meta.filename;`,
  },
};

const SERVICES = {
  "bridge-process": "src/supervisor/bridge-process.ts",
  "compiler-process": "src/typescript/compiler-process.ts",
  "dashboard-process": "src/dashboard/dashboard-process.ts",
  host: "src/supervisor/preload/host.ts",
  "openapi-process": "src/supervisor/openapi-process.ts",
  "plan-process": "src/cli/plan-process.ts",
  "run-heavy": "src/cli/run-heavy.ts",
  "test-process": "src/suite/worker/test-process.ts",
};

/** Node 20 can keep compiled code only for a CommonJS script. By bundle, the functions that src/main.ts takes from it. */
const CACHED = {
  cli: { runCli: "./cli/run.js", hostSupervisor: "./supervisor/supervisor-process.js" },
  quick: { runCli: "./cli/run-quick.js" },
  registry: { hostRegistry: "./supervisor/registry-process.js" },
};

/** Points the imports of src/main.ts at the other bundles. */
const otherBundles = {
  name: "other-bundles",
  setup({ onResolve, onLoad }) {
    const cached = Object.entries(CACHED).flatMap(([bundle, modules]) =>
      Object.entries(modules).map(([name, path]) => ({ bundle, name, path })),
    );
    onResolve({ filter: /^\.\/(supervisor|dashboard|suite|cli|typescript)\// }, ({ path }) => {
      const pluginData = cached.find((each) => each.path === path);
      return pluginData
        ? { path, namespace: "cached", pluginData }
        : { path: `./services/${basename(path)}`, external: true };
    });
    onLoad({ filter: /./, namespace: "cached" }, ({ pluginData: { bundle, name } }) => ({
      resolveDir: "src",
      contents: `
        import { requireCached } from "./system/code-cache.ts";
        export const { ${name} } = requireCached(__dirname + "/${bundle}.cjs").exports.load.${name}();`,
    }));
  },
};

/** It exports a loader for each module, so that a process runs only the one that it needs. */
function buildCached(bundle, plugins) {
  const loaders = Object.entries(CACHED[bundle]).map(([name, path]) => `${name}: () => require("${path}")`);
  const stdin = { contents: `export const load = { ${loaders} };`, resolveDir: "src" };
  return build({
    ...shared,
    stdin,
    outfile: `dist/${bundle}.cjs`,
    plugins,
    supported: { "dynamic-import": false },
    // src/typescript/shipped-files.ts finds dist/ from there.
    banner: { js: 'const __services=__dirname+"/services";' },
    define: { "import.meta.dirname": "__services" },
  });
}

/** Keeps sucrase out of the bundles that every agent reads. */
const separateSucrase = {
  name: "separate-sucrase",
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^sucrase$/ }, ({ path }) => ({ path, namespace: "separate" }));
    onLoad({ filter: /./, namespace: "separate" }, () => ({
      resolveDir: "src",
      contents: `
        import { requireCached } from "./system/code-cache.ts";
        export const { transform } = requireCached(import.meta.dirname + "/../sucrase.cjs").exports;`,
    }));
  },
};

/** The command names in a file of src/commands/. */
function commandsIn(file) {
  return readFileSync(`src/commands/${file}.ts`, "utf8").match(/(?<=")[a-z-]+(?=")/g);
}

const HEAVY = commandsIn("heavy");
const QUICK = commandsIn("quick");

/** Leaves out the commands that src/main.ts sends to another bundle. */
function onlyCommands(isWanted) {
  return {
    name: "only-commands",
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /^\.\/[a-z-]+\.js$/ }, ({ path, importer }) => {
        const isLeftOut = /src.commands.index\.ts$/.test(importer) && !isWanted(basename(path, ".js"));
        return isLeftOut ? { path, namespace: "left-out" } : undefined;
      });
      onLoad({ filter: /./, namespace: "left-out" }, () => ({ contents: "" }));
      // A `start` with a stack file goes to the heavy commands' bundle, for the size of the YAML parser.
      onLoad({ filter: /stack.read\.ts$/ }, () => ({ contents: "export let readStack;" }));
      // So does a `call` with --attach or --save, for the size of the media stores.
      onLoad({ filter: /src.call.files\.ts$/ }, () => ({ contents: "export let prepareFiles;" }));
    },
  };
}

async function buildQuick() {
  const deferred = deferModules();
  const commands = onlyCommands((name) => QUICK.includes(name));
  const quick = await buildCached("quick", [assets, commands, deferred.plugin]);
  const stdin = { contents: deferred.source(), resolveDir: "." };
  return [quick, await build({ ...shared, stdin, outfile: "dist/deferred.cjs" })];
}

/** oclif writes the manifest from a module that exports the command classes. */
async function writeManifest() {
  const contents = `
    import { COMMANDS } from "./src/commands/index.ts";
    const loading = Object.entries(COMMANDS).map(async ([id, load]) => [id, (await load()).default]);
    export default Object.fromEntries(await Promise.all(loading));`;
  await build({ ...esm, stdin: { contents, resolveDir: "." }, outdir: "dist/scratch" });
  const pjson = JSON.parse(readFileSync("package.json", "utf8"));
  pjson.oclif.commands = { strategy: "explicit", target: "./dist/scratch/stdin.js" };
  const plugin = new Plugin({
    root: process.cwd(),
    pjson,
    isRoot: true,
    ignoreManifest: true,
    errorOnManifestCreate: true,
  });
  await plugin.load();
  writeFileSync("oclif.manifest.json", `${JSON.stringify(plugin.manifest, null, 2)}\n`);
}

/** esbuild escapes strings, but leaves regular expressions and licence comments as they are. */
function escapeToAscii(bundle) {
  const path = `dist/${bundle}.cjs`;
  const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  writeFileSync(path, readFileSync(path, "utf8").replace(/[\u0080-\uffff]/g, escaped));
}

async function writeCodeCaches() {
  await build({ ...shared, entryPoints: ["scripts/warm-up.js"], outfile: "dist/scratch/warm-up.cjs" });
  // scripts/setup.js takes the cache of `cli` for the sign of a finished build, so that one is last.
  for (const bundle of ["sucrase", "registry", "deferred", "quick", "cli"]) {
    const env = { MCP_MESH_HOME: "dist/scratch" };
    execFileSync(process.execPath, ["dist/scratch/warm-up.cjs", bundle], { env, stdio: "pipe" });
  }
}

rmSync("dist", { recursive: true, force: true });
// Only the declarations: `npm run lint` is what checks the types.
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "--noCheck"], { stdio: "inherit" });
await writeManifest();
const bundles = await Promise.all([
  build({ ...shared, entryPoints: ["src/main.ts"], outfile: "dist/main.cjs", plugins: [otherBundles] }),
  buildCached("cli", [assets, onlyCommands((name) => !HEAVY.includes(name) && !QUICK.includes(name))]),
  buildQuick(),
  buildCached("registry", [assets]),
  build({
    ...esm,
    entryPoints: {
      ...SERVICES,
      index: "src/index.ts",
      testing: "src/testing.ts",
      "fork-entry": "src/supervisor/preload/fork-entry.ts",
      "worker-entry": "src/supervisor/preload/worker-entry.ts",
    },
    outdir: "dist/services",
    plugins: [assets, separateSucrase],
  }),
  // A thread shares no modules with the others, and loads one file faster than many.
  build({
    ...esm,
    splitting: false,
    entryPoints: ["src/supervisor/preload/hooks-thread.ts"],
    outdir: "dist/services",
    plugins: [assets, separateSucrase],
  }),
  build({
    ...shared,
    stdin: { contents: 'export { transform } from "sucrase";', resolveDir: "." },
    outfile: "dist/sucrase.cjs",
  }),
]);
copyFileSync("node_modules/esbuild-wasm/esbuild.wasm", "dist/esbuild.wasm");
writeFileSync("dist/THIRD-PARTY-NOTICES.txt", noticesFor(bundles.flat()));
[...Object.keys(CACHED), "deferred", "sucrase"].forEach(escapeToAscii);
await writeCodeCaches();
rmSync("dist/scratch", { recursive: true });
