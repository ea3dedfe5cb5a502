import { CJS, ESM, type Project, print, tsconfig } from "./project.js";

const PACKAGES = {
  "node_modules/babel/index.js":
    'Object.defineProperty(exports, "__esModule", { value: true }); exports.default = "d";',
  "node_modules/opaque/index.js": 'for (const name of ["hidden"]) exports[name] = name;',
  "node_modules/dual/package.json": '{ "exports": { "import": "./i.mjs", "require": "./r.cjs" } }',
  "node_modules/dual/i.mjs": 'export const kind = "import";',
  "node_modules/dual/r.cjs": 'exports.kind = "require";',
  "node_modules/modern/package.json": '{ "type": "module", "exports": "./index.js" }',
  "node_modules/modern/index.js": 'console.log("modern"); export default "m"; export const named = process.env.SET;',
};

const forks = (manifest: object): Project => ({
  files: {
    ...manifest,
    "tsconfig.json": tsconfig({ paths: { "@/*": ["./*"] } }),
    "answer.ts": "export enum Answer { It = 42 }",
    "child.ts": `import { Answer } from "@/answer";
      process.send!([Answer.It, process.argv.slice(1), typeof require === "function" && require.main === module], () => process.disconnect());`,
    "main.ts": `import { fork } from "node:child_process";
      fork(new URL("./child.ts", import.meta.url), ["x"]).on("message", (message) => { ${print("message")} });`,
  },
});

export const MODULES: Record<string, Project> = {
  "the variables of CommonJS": {
    files: {
      ...CJS,
      "other.ts": "export const isMain = require.main === module;",
      "main.ts": `import { isMain } from "./other";
        Promise.resolve().then(() => console.log("promise"));
        process.nextTick(() => console.log("tick"));
        ${print("__dirname", "__filename", "require.main === module", "isMain", 'require.resolve("./other")', "process.argv[1]")}`,
    },
  },
  "import.meta and a __dirname of its own in CommonJS": {
    files: {
      "package.json": "{}",
      "main.ts": `import { createRequire } from "node:module";
        const __dirname = import.meta.dirname, require = createRequire(import.meta.url);
        ${print("__dirname", "import.meta.url", "import.meta.filename", 'require("./package.json")')}`,
    },
  },
  "import = require and export =": {
    files: {
      "sum.ts": "function sum(a: number, b: number) { return a + b; }\nexport = sum;",
      "main.ts": `import sum = require("./sum"); import again from "./sum"; import path = require("node:path");
        ${print("sum(1, 2)", "again === sum", "path.sep")}`,
    },
  },
  "packages from CommonJS": {
    files: {
      ...PACKAGES,
      "set.ts": 'process.env.SET = "set"; console.log("first");',
      "main.ts": `import "./set"; import babel from "babel"; import { hidden } from "opaque"; import { kind } from "dual";
        import modern, { named } from "modern";${print("babel", "hidden", "kind", "modern", "named")}`,
    },
  },
  "packages from ES modules": {
    files: {
      ...ESM,
      ...PACKAGES,
      "main.ts": `import babel from "babel"; import opaque from "opaque"; import { kind } from "dual"; import modern from "modern";
        ${print("babel", "opaque", "kind", "modern", "import.meta.main")}`,
    },
  },
  "circular imports and re-exported types in CommonJS": {
    files: {
      "a.ts":
        'import { b } from "./b"; export const a = () => b; export let count = 0; export const add = () => ++count;',
      "b.ts": 'import { a } from "./a"; export const b = "b"; export const viaA = () => a(); export interface T {}',
      "index.ts": 'export { T, viaA } from "./b"; export * from "./a";',
      "main.ts": `import { viaA, add, count } from "./index"; add();${print("viaA()", "count")}`,
    },
  },
  "dynamic imports from CommonJS share its modules": {
    files: {
      "state.ts": 'export const state = {}; export default "d"; export * from "./more";',
      "more.ts": "export const more = 1;",
      "later.mts": "export const later: number = await Promise.resolve(2);",
      "main.ts": `import { state } from "./state";
        Promise.all([import("./state"), import("./later.mjs")]).then(([again, { later }]) => {
          ${print("again.state === state", "again.more", "later")} });`,
    },
  },
  ".cts from an ES module": {
    files: {
      ...ESM,
      "old.cts": 'const n: number = require("./inner.cjs").n; export = { n, here: __dirname };',
      "inner.cts": "export const n = 42;",
      "main.ts": `import old from "./old.cjs"; import inner from "./inner.cts";${print("old", "inner.n")}`,
    },
  },
  "named imports from .cts": {
    files: { ...ESM, "n.cts": "export const n: number = 42;", "main.ts": `import { n } from "./n.cjs";${print("n")}` },
    needsNewNode: true,
  },
  "an .mts entry in a CommonJS project": {
    files: {
      ...CJS,
      "lib.ts": "export const n: number = 1;",
      "main.mts": `import { n } from "./lib.js"; await 0;${print("n", "typeof require", "import.meta.filename")}`,
    },
    entry: "main.mts",
  },
  "a .cts entry that requires modules": {
    files: {
      ...ESM,
      "a.ts": "export default 1 as number;",
      "b.mts": "export const b: number = 2;",
      "c.mjs": 'export { b as c } from "./b.mts";',
      "main.cts": `import a from "./a.js";${print("a", 'require("./b.mjs").b', 'require("./c.mjs").c', "require.main === module")}`,
    },
    entry: "main.cts",
    needsNewNode: true,
  },
  "createRequire of TypeScript": {
    files: {
      ...ESM,
      "lib.ts": "export const n: number = 1;",
      "main.ts": `import { createRequire } from "node:module";${print('createRequire(import.meta.url)("./lib.ts").n')}`,
    },
  },
  "a JavaScript entry that imports TypeScript": {
    files: {
      "tsconfig.json": tsconfig({ paths: { "@/*": ["./*"] } }),
      "lib.ts": 'export const n: number = require("./old").n;',
      "old.js": 'exports.n = require("./deep").n;',
      "deep.ts": "export const n = 3 as const;",
      "main.js": `import { n } from "@/lib";${print("n", "typeof __dirname")}`,
    },
    entry: "main.js",
  },
  "plain CommonJS between TypeScript modules": {
    files: {
      ...ESM,
      "old.cjs": 'exports.n = require("./lib.ts").n; exports.hasCache = typeof require.cache;',
      "lib.ts": "export const n: number = 1;",
      "main.ts": `import { n, hasCache } from "./old.cjs";${print("n", "hasCache")}`,
    },
  },
  "top-level await across modules": {
    files: {
      ...ESM,
      "slow.ts":
        "export let n: number = await new Promise((resolve) => setImmediate(resolve, 1)); export const add = () => n++;",
      "main.ts": `import { n, add } from "./slow"; add(); for await (const m of [n]) { ${print("m")} }`,
    },
  },
  "clearing require.cache, and an optional package": {
    files: {
      "id.ts": "export const id = {};",
      "main.ts": `const first = require("./id"); delete require.cache[require.resolve("./id")];
        let code; try { require("optional"); } catch (error: any) { code = [error.code, error.message.split("\\n")[0]]; }
        ${print('first === require("./id")', "code", '".ts" in require.extensions')}`,
    },
  },
  "fork in ES modules": forks(ESM),
  "fork in CommonJS": forks(CJS),
  "a worker thread": {
    files: {
      ...ESM,
      "thread.ts": `import { parentPort, workerData } from "node:worker_threads"; enum E { A = 40 }
        parentPort!.once("message", (n: number) => parentPort!.postMessage([E.A + workerData + n, process.argv.slice(1)]));`,
      "main.ts": `import { Worker } from "node:worker_threads";
        new Worker(new URL("./thread.ts", import.meta.url), { workerData: 1, argv: ["x"] })
          .on("message", (message) => { ${print("message")} }).postMessage(1);`,
    },
    needsNewNode: true,
  },
};
