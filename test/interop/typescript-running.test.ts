import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join, relative } from "node:path";
import { describe, expect, it } from "vitest";
import { ROOT } from "../support/basics.js";
import { project } from "../typescript/support.js";

// What tsx also runs is compared with it in test/interop/tsx.test.ts.

const tsconfig = (compilerOptions, rest = {}) => JSON.stringify({ compilerOptions, ...rest });

describe('without "type": "module", what only an ES module can do still runs', () => {
  it("top-level await in an imported file, with live bindings, import.meta and __dirname", async () => {
    const { root, output } = project({
      "package.json": "{}",
      "count.ts": "export let count = 0; export default () => ++count;",
      "slow.ts": 'import add from "./count.js"; await 0; add(); export const here = __dirname;',
      "main.ts": `import { here } from "./slow"; import add, { count } from "./count";
        add(); console.log(count, here === import.meta.dirname, import.meta.url);`,
    });
    expect(await output()).toBe(`2 true file://${root}/main.ts`);
  });

  it.each([
    ["has top-level await", '"./index.js"', 'export * from "./deep.js";'],
    ["can only be imported", '{ "import": "./index.js" }', "export const n = 1; console.log('once');"],
  ])("a package that %s", async (_name, exports, index) => {
    const { output } = project({
      "node_modules/modern/package.json": `{ "type": "module", "exports": ${exports} }`,
      "node_modules/modern/index.js": index,
      "node_modules/modern/deep.js": "export const n = await 1; console.log('once');",
      "lib.ts": 'export { n } from "modern";',
      "main.ts": 'import { n } from "./lib"; console.log(n);',
      "lazy.ts": 'import("./lib").then(({ n }) => console.log(n));',
    });
    expect([await output(), await output("lazy.ts")]).toEqual(["once\n1", "once\n1"]);
  });

  it("import.meta.resolve, and one copy of a file that both formats import", async () => {
    const { root, output } = project({
      "main.ts": 'console.log(import.meta.resolve("./state.ts"));',
      "state.ts": "export default {};",
      "plugin.mts": 'export { default } from "./state.js";',
      "both.ts": 'import state from "./state"; import("./plugin.mjs").then((it) => console.log(it.default === state));',
    });
    expect([await output(), await output("both.ts")]).toEqual([`file://${root}/state.ts`, "true"]);
  });
});

it("supplies meshctl and zod to import and require, in forks and workers too", async () => {
  const uses =
    'import { mesh, z } from "meshctl"; import zod from "zod"; const kinds = [typeof mesh, typeof zod.string];';
  const { output } = project({
    "tsconfig.json": tsconfig({ paths: { meshctl: ["./main.ts"] } }),
    "child.ts": `${uses} process.send!(kinds, () => process.disconnect());`,
    "thread.ts": `${uses} require("node:worker_threads").parentPort.postMessage(kinds);`,
    "main.ts": `${uses}
      import { fork } from "node:child_process"; import { once } from "node:events"; import { Worker } from "node:worker_threads";
      const answers = [fork(__dirname + "/child"), new Worker("./thread.ts")].map((each) => once(each, "message").then(([first]) => first));
      Promise.all([import("meshctl"), ...answers]).then(([imported, ...rest]) =>
        console.log(imported.mesh === require("meshctl").mesh, z.string === require("zod").string, [kinds, rest].join()));`,
  });
  expect(await output()).toBe(`true true ${Array(6).fill("function")}`);
});

it("the default import of a compiled package without a default export is the package", async () => {
  const { output } = project({
    "node_modules/compiled/index.js": 'Object.defineProperty(exports, "__esModule", { value: true }); exports.n = 1;',
    "main.ts": 'import all from "compiled"; import * as named from "compiled"; console.log(all.n, Object.keys(named));',
  });
  expect(await output()).toBe("1 [ 'n' ]");
});

it("the default import of a compiled package is the whole package only if the file reads from it what the default lacks", async () => {
  const { output } = project({
    "node_modules/both/index.js":
      'Object.defineProperty(exports, "__esModule", { value: true }); exports.default = () => 1; exports.n = 2;',
    "tsconfig.json": tsconfig({ paths: { own: ["./own.ts"] } }),
    "own.ts": "export const port = 1; export default {};",
    "called.ts": 'import both from "both"; import own from "own"; console.log(both(), both.length, own.port);',
    "dotted.ts": 'import both from "both"; console.log(both.default(), both.n);',
    "destructured.ts": 'import both, { n } from "both"; const { default: one } = both; console.log(one(), n);',
  });
  expect(await Promise.all(["called.ts", "dotted.ts", "destructured.ts"].map((file) => output(file)))).toEqual([
    "1 0 undefined",
    "1 2",
    "1 2",
  ]);
});

it("a function still runs when it is sent elsewhere as text", async () => {
  const { output } = project({
    "main.ts": `import { runInNewContext } from "node:vm";
      const task = () => { const double = (n: number) => 2 * n; function one() { return 1; } return double(one()); };
      console.log(runInNewContext("(" + task + ")()"));`,
  });
  expect(await output()).toBe("2");
});

it.each(["module", "commonjs"])("a debugger that reads no source map stops on the source's lines: %s", async (type) => {
  const { output } = project({
    "package.json": JSON.stringify({ type }),
    "tsconfig.json": tsconfig({ experimentalDecorators: true }),
    "work.ts": [
      "const noted = (..._: unknown[]) => {};",
      "interface Unused {",
      "}",
      "export class Work {",
      "  constructor(private text = `a\\nb\\nc\\nd\\ne\\nf\\n`) {}",
      "  @noted",
      "  run() {",
      "    let step = 8;",
      "    step = 9;",
      "    // A comment.",
      "    step = 11;",
      "    return step + sep;",
      "  }",
      "}",
      'import { sep } from "node:path";',
    ].join("\n"),
    "main.ts": `import { Session } from "node:inspector"; import { Work } from "./work";
      const session = new Session();
      session.connect();
      session.post("Debugger.enable");
      for (const line of [9, 11, 12]) session.post("Debugger.setBreakpointByUrl", { urlRegex: "work.ts$", lineNumber: line - 1 });
      session.on("Debugger.paused", ({ params: { callFrames: [{ callFrameId, location }] } }) =>
        session.post("Debugger.evaluateOnCallFrame", { callFrameId, expression: "step" }, (_, { result }) =>
          console.log("line " + (location.lineNumber + 1) + " after " + result.value)));
      new Work().run();`,
  });
  expect(await output()).toBe("line 9 after 8\nline 11 after 9\nline 12 after 11");
});

it("a library outside the agent's tsconfig has its own decorators and aliases", async () => {
  const { output } = project({
    "agent/tsconfig.json": tsconfig({}, { files: [], references: [{ path: "tsconfig.app.json" }] }),
    "agent/tsconfig.app.json": tsconfig({ paths: { "@lib": ["../lib"] } }),
    "agent/main.ts": 'import "@lib";',
    "lib/tsconfig.json": tsconfig({ experimentalDecorators: true, paths: { "~/*": ["./*"] } }),
    "lib/index.ts": 'import { show } from "~/show"; class A { run(@show n: number) {} }',
    "lib/show.ts": "export const show = (_: object, key: string, position: number) => console.log(key, position);",
  });
  expect(await output("agent/main.ts")).toBe("run 0");
});

it("MCP_MESH_TSCONFIG chooses the tsconfig", async () => {
  const { run } = project({
    "tsconfig.run.json": tsconfig({ target: "es2019" }),
    "src/main.ts": "class A { x?: number } console.log(Object.keys(new A()).length);",
  });
  const withConfig = async (name) => (await run("src/main.ts", { MCP_MESH_TSCONFIG: name })).all;
  expect([await withConfig(""), await withConfig("tsconfig.run.json")]).toEqual(["1", "0"]);
  expect(await withConfig("other.json")).toContain("MCP_MESH_TSCONFIG names other.json, but there is no such file");
});

it.each(["module", "commonjs"])("emitDecoratorMetadata uses the project's compiler: %s", async (type) => {
  const { root, write, output } = project({
    "package.json": JSON.stringify({ type }),
    "tsconfig.json": tsconfig({ experimentalDecorators: true, emitDecoratorMetadata: true, lib: ["es5"], types: [] }),
    "reflect.ts": `Object.assign(Reflect, { metadata: (key: string, types: Function[]) => () => {
      if (key === "design:paramtypes") console.log(types.map(({ name }) => name).join());
    } });`,
    "types.ts": "export class Store {} export interface Options {} export type Id = string;",
    "main.ts": `import "./reflect"; import { Store, Options, Id } from "./types";
      const injectable = (_: Function) => {};
      @injectable class Service { constructor(store: Store, options: Options, id: Id) {} }

      console.log(new Error().stack!.match(/main.ts:\\d+/)![0]);`,
  });
  expect(await output()).toMatch(/^Warning: .*emitDecoratorMetadata.*npm install typescript@6.*\nmain.ts:5$/);

  mkdirSync(join(root, "node_modules"));
  symlinkSync(join(ROOT, "node_modules/typescript6"), join(root, "node_modules/typescript"));
  expect(await output()).toBe("Store,Object,String\nmain.ts:5");
  write({ "types.ts": "export class Store {} export class Options {} export type Id = number;" });
  expect(await output()).toBe("Store,Options,Number\nmain.ts:5");
});

describe.each(["module", "commonjs"])("an import that leads nowhere, as %s,", (type) => {
  it.each([
    ["@app/missing", /tsconfig.json maps to .*src\/missing, but there is no such file/],
    ["lib/missing", /tsconfig.json maps to .*lib\/missing/],
    ["@/other", /looks like an alias/],
    ["utils/money", /looks like an alias/],
    ["@team/linked", /Run `npm install` in/],
    ["left-out/part", /Run `npm install left-out` in/],
  ])("advises on %s", async (specifier, advice) => {
    const { run } = project({
      "package.json": JSON.stringify({ type, dependencies: { "@team/linked": "*" } }),
      "tsconfig.json": tsconfig({ baseUrl: ".", paths: { "@app/*": ["src/*"] } }),
      "lib/other.ts": "",
      "src/utils/money.ts": "",
      [`main.${type === "module" ? "ts" : "cjs"}`]:
        type === "module" ? `import "${specifier}";` : `require("${specifier}");`,
    });
    const { stderr, exitCode } = await run(type === "module" ? "main.ts" : "main.cjs");
    expect([stderr, exitCode]).toEqual([expect.stringMatching(advice), 1]);
  });
});

it("does not advise installing what a damaged tsconfig may define", async () => {
  const { output } = project({ "tsconfig.json": '{ "extends": "./gone" }', "main.mts": 'import "@app/x";' });
  const message = await output("main.mts");
  expect(message).toMatch(/Warning: .*tsconfig.json cannot be used.*'.\/gone' not found.*may be an alias/s);
  expect(message).not.toContain("npm install");
});

it.each(["module", "commonjs"])("lists the files that were loaded, even up to a syntax error: %s", async (type) => {
  const { root, home, run } = project({
    "package.json": JSON.stringify({ type }),
    "base.json": "{}",
    "tsconfig.json": '{ "extends": "./base.json" }',
    "node_modules/installed/index.js": "",
    "data.json": "{}",
    "old.cjs": 'require("./required.json"); require("installed");',
    "required.json": "{}",
    "never.ts": "",
    "broken.ts": "\nconst = 1;",
    "main.ts": 'import "./data.json"; import "./old.cjs"; const never = () => import("./never"); import("./broken");',
  });
  const list = join(home, "imports");
  const { stderr } = await run("main.ts", { MCP_MESH_IMPORTS_FILE: list });
  expect(stderr).toBe(`SyntaxError: ${root}/broken.ts:2:7: Expected identifier but found "="`);
  const listed = readFileSync(list, "utf8").trimEnd().split("\n");
  expect(listed.map((path) => relative(root, path)).sort()).toEqual(
    ".env base.json broken.ts data.json main.ts old.cjs required.json tsconfig.json".split(" "),
  );
});
