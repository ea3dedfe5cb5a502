import { CJS, ESM, type Project, print, tsconfig } from "./project.js";

const value = (text: string) => `export const value: string = "${text}";`;
const importsOf = (...specifiers: string[]) =>
  specifiers.map((specifier, n) => `import { value as v${n} } from "${specifier}";`).join("\n") +
  print(...specifiers.map((_, n) => `v${n}`));

const ALIASES = {
  "tsconfig.json": tsconfig({
    paths: {
      "@/*": ["./missing/*", "./src/*"],
      "@/deep/*": ["./other/*"],
      exact: ["./other/x.ts"],
      installed: ["./nowhere"],
      typed: ["./typed.d.ts/none"],
    },
  }),
  "src/a.ts": value("a"),
  "src/folder/index.ts": value("index"),
  "src/deep/x.ts": value("shorter pattern"),
  "other/x.ts": value("longer pattern"),
  "node_modules/installed/index.js": 'exports.value = "installed";',
  "main.ts": importsOf("@/a", "@/a.js", "@/folder", "@/deep/x", "exact", "installed"),
};

const PATHS = {
  "both.ts": value("ts"),
  "both.js": 'export const value = "js";',
  "view.tsx": value("tsx"),
  "plain.js": 'export const value = "plain";',
  "user.service.ts": value("dotted"),
  "twin.ts": value("file"),
  "twin/index.ts": value("folder"),
  "twin/inner.ts": 'export { value } from ".";',
  "ü ber.ts": value("spaces"),
  "main.ts": importsOf(
    ...["./both", "./both.js", "./both.ts", "./view", "./view.js", "./view.jsx", "./plain", "./user.service"],
    ...["./twin", "./twin/", "./twin/inner", "./ü ber"],
  ),
};

const workspace = (type: string): Project => ({
  files: {
    "package.json": '{ "workspaces": ["apps/*", "libs/*"] }',
    "apps/a/package.json": JSON.stringify({ type }),
    "apps/a/src/index.ts": importsOf("@team/core", "@team/core/parts/one", "@team/old", "@team/old/src/more"),
    "libs/core/package.json": JSON.stringify({
      type,
      exports: { ".": "./src/index.ts", "./parts/*": "./src/parts/*.js" },
    }),
    "libs/core/src/index.ts": 'export * from "./parts/one";',
    "libs/core/src/parts/one.ts": value("one"),
    "libs/old/package.json": '{ "main": "src/index.ts" }',
    "libs/old/src/index.ts": "enum E { A = 'old' } export const value = E.A;",
    "libs/old/src/more.ts": value("more"),
  },
  links: { "node_modules/@team/core": "libs/core", "node_modules/@team/old": "libs/old" },
  entry: "apps/a/src/index.ts",
});

const maps = (type: string): Project => ({
  files: {
    "package.json": JSON.stringify({
      name: "self",
      type,
      exports: { "./own": "./src/own.ts" },
      imports: {
        "#a": "./src/a.ts",
        "#src/*": "./src/*.js",
        "#which": { require: "./src/r.ts", import: "./src/i.ts" },
      },
    }),
    ...Object.fromEntries(["a", "b", "r", "i", "own"].map((name) => [`src/${name}.ts`, value(name)])),
    "main.ts": importsOf("#a", "#src/b", "#which", "self/own"),
  },
});

const JSON_FILE = { "data.json": '{ "n": 42, "a-b": [1], "default": "key", "__proto__": 1 }', "list.json": "[1]" };

export const RESOLVING: Record<string, Project> = {
  "paths in ES modules": { files: { ...ESM, ...ALIASES } },
  "paths in CommonJS": { files: { ...CJS, ...ALIASES } },
  "baseUrl, which wins over a package": {
    files: {
      ...ESM,
      "tsconfig.json": tsconfig({ baseUrl: "src" }),
      "src/lib/n.ts": value("lib"),
      "src/config.ts": value("own"),
      "node_modules/config/index.js": 'exports.value = "package";',
      "node_modules/user/index.js": 'exports.value = require("config").value;',
      "main.ts": importsOf("lib/n", "config", "user"),
    },
  },
  "extends a package and a list, with comments and configDir": {
    files: {
      "app/package.json": ESM["package.json"],
      "app/tsconfig.json": '// Ours.\n{ "extends": ["@team/config/base.json", "../second",], }',
      "node_modules/@team/config/base.json": tsconfig({ target: "es2020", paths: { "~/*": ["./wrong/*"] } }),
      // biome-ignore lint/suspicious/noTemplateCurlyInString: this is tsconfig's own syntax
      "second.json": tsconfig({ paths: { "~/*": ["${configDir}/src/*"] } }),
      "app/src/a.ts": value("a"),
      "app/main.ts": `import { value } from "~/a"; class A { x?: number }${print("value", "Object.keys(new A())")}`,
    },
    entry: "app/main.ts",
  },
  "a tsconfig that extends a missing file": {
    files: { ...ESM, "tsconfig.json": '{ "extends": "missing" }', "main.ts": `const n: number = 1;${print("n")}` },
  },
  "extensions and folders in ES modules": { files: { ...ESM, ...PATHS } },
  "extensions and folders without a package.json": { files: PATHS },
  "workspace packages in ES modules": workspace("module"),
  "workspace packages in CommonJS": workspace("commonjs"),
  "imports and exports maps in ES modules": maps("module"),
  "imports and exports maps in CommonJS": maps("commonjs"),
  "TypeScript and loose imports inside node_modules": {
    files: {
      ...ESM,
      "node_modules/raw/package.json": '{ "type": "module", "exports": "./index.ts" }',
      "node_modules/raw/index.ts": 'export { value } from "./inner.js";',
      "node_modules/raw/inner.ts": value("raw"),
      "node_modules/loose/package.json": '{ "type": "module", "main": "index.js" }',
      "node_modules/loose/index.js": 'export * from "./part";',
      "node_modules/loose/part/index.js": 'export const value = "loose";',
      "main.ts": importsOf("raw", "loose", "loose/part"),
    },
  },
  "JSON in ES modules": {
    files: {
      ...ESM,
      ...JSON_FILE,
      "main.ts": `import data, { n } from "./data.json";
        import list from "./list.json" with { type: "json" };
        import bare from "./list";
        const later = await import("./data.json");${print("data", "n", "list", "bare", "later.default.n", 'later["a-b"]')}`,
    },
  },
  "JSON in CommonJS": {
    files: {
      ...JSON_FILE,
      "main.ts": `import data, { n } from "./data.json";
        import * as all from "./data.json";${print("data", "n", "all.n", 'require("./list")')}`,
    },
  },
  "computed imports, queries and import.meta.resolve": {
    files: {
      ...ESM,
      "plugins/a.ts": "export enum Kind { A } export default Math.random();",
      "plugins/b.ts": "export enum Kind { B } export default Math.random();",
      "main.ts": `const loaded = await Promise.all(["a", "b.js", "a.ts", "a.ts?again"].map((name) => import("./plugins/" + name)));
        const missing = await import("optional").catch((error) => error.code);
        ${print("loaded.map((each) => [each.Kind, each.default === loaded[0].default])", "missing", 'import.meta.resolve("./plugins/a")')}`,
    },
  },
};
