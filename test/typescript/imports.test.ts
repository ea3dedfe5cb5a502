import { mkdirSync, realpathSync, symlinkSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, it } from "vitest";
import { findImports } from "../../src/typescript/imports.js";
import { tempFolder } from "../support/basics.js";

it("follows aliases and workspace packages, and stops at installed ones", async () => {
  const root = realpathSync(
    tempFolder({
      "tsconfig.base.json":
        '{ "extends": "strict/tsconfig.json", "compilerOptions": { "paths": { "@app/*": ["./app/*"] } } }',
      "node_modules/strict/tsconfig.json": "{}",
      "node_modules/installed/index.js": 'require("deeper");',
      "app/package.json": '{ "dependencies": { "declared": "1" } }',
      "app/tsconfig.json": '{ "extends": "../tsconfig.base.json" }',
      "app/main.ts": `
        import { fork } from "node:child_process";
        import { mesh } from "meshctl";
        import { Shape } from "./only-types";
        import settings from "@app/settings.json";
        import "@team/shared";
        import "installed";
        import "declared/part";
        import "undeclared";
        import "@app/missing";
        // import "./comment";
        const shape: Shape = [mesh, settings, require("./old.cjs"), import("./lazy"), import(settings.plugin)];
        fork(new URL("./child.ts", import.meta.url));`,
      "app/only-types.ts": "export type Shape = unknown[];",
      "app/settings.json": "{}",
      "app/old.cts": "export = require(process.env.NAME!);",
      "app/lazy/index.tsx": "export default <p />;",
      "app/child.ts": "",
      "shared/package.json": '{ "type": "module", "exports": "./src/index.js" }',
      "shared/src/index.ts": 'export * from "./money.js";',
      "shared/src/money.ts": "@sealed export class Money {}",
    }),
  );
  mkdirSync(join(root, "node_modules/@team"));
  symlinkSync(join(root, "shared"), join(root, "node_modules/@team/shared"));

  const { files, packages, configs, unresolved } = await findImports(join(root, "app/main.ts"));

  expect(files.map((path) => relative(root, path))).toEqual([
    "app/child.ts",
    "app/lazy/index.tsx",
    "app/main.ts",
    "app/old.cts",
    "app/settings.json",
    "shared/src/index.ts",
    "shared/src/money.ts",
  ]);
  expect(packages).toEqual(["@team/shared", "declared", "installed", "meshctl", "undeclared"]);
  expect(configs.map((path) => relative(root, path))).toEqual([
    "app/tsconfig.json",
    "node_modules/strict/tsconfig.json",
    "tsconfig.base.json",
  ]);
  expect(unresolved.map(({ specifier, importer }) => `${relative(root, importer)}: ${specifier}`)).toEqual([
    "app/main.ts: undeclared",
    "app/main.ts: @app/missing",
    "app/main.ts: import(settings.plugin)",
    "app/old.cts: require(process.env.NAME)",
  ]);
});

it("names the place where a file does not parse", async () => {
  const root = tempFolder({ "main.ts": 'import "./broken";', "broken.ts": "\nconst = 1;" });
  await expect(findImports(join(root, "main.ts"))).rejects.toThrow("broken.ts:2:7: Expected identifier");
});
