import { CJS, ESM, type Project, print, tsconfig } from "./project.js";

const FIELDS = `class Base { set x(value: unknown) { seen.push(value); } }
  const seen: unknown[] = [];
  class Child extends Base { x = 1; y?: string; declare z: number; }
  export const fields = [seen, Object.keys(new Child())];`;
const PRINT_FIELDS = FIELDS + print("fields");

const ELISION = {
  "effect.ts": 'console.log("effect"); export type T = 1; export const unused = 1;',
  "main.ts": `import { type T } from "./effect"; const n: T = 1;${print("n")}`,
};

const RUNTIME = `exports.Fragment = "fragment";
  exports.jsx = exports.jsxs = exports.createElement = (type, props, ...rest) => ({ type, props, rest });
  exports.jsxDEV = (type, props, key, isStatic, source) => ({ type, props, line: source.lineNumber });`;
const ELEMENT = '<><b id="a" {...{ n: 1 }}>x &amp; {2}</b></>';

const LEGACY_DECORATORS = `const log: string[] = [];
  const note = (label: string) => (_target: object, key?: string, more?: unknown) => { log.push([label, key, typeof more].join()); };
  @note("class") class Service {
    @note("field") name = "n";
    @note("static") static count = 0;
    constructor(@note("argument") readonly id: number) {}
    @note("method") run(@note("parameter") n: number) { return n; }
  }${print("log", "new Service(1)", "Service.name")}`;

export const LANGUAGE: Record<string, Project> = {
  "class fields without a tsconfig": { files: { ...ESM, "main.ts": PRINT_FIELDS } },
  "class fields for an old target": {
    files: { ...ESM, "tsconfig.json": tsconfig({ target: "ES2020" }), "main.ts": PRINT_FIELDS },
  },
  "useDefineForClassFields against the target": {
    files: {
      ...CJS,
      "tsconfig.json": tsconfig({ target: "ESNext", useDefineForClassFields: false }),
      "main.ts": PRINT_FIELDS,
    },
  },
  "include, exclude and files": {
    files: {
      ...ESM,
      "tsconfig.json": tsconfig({ target: "es2019" }, { include: ["in"], exclude: ["in/not.ts"], files: ["one.ts"] }),
      ...Object.fromEntries(["in/yes.ts", "in/not.ts", "one.ts", "out.ts"].map((path) => [path, FIELDS])),
      "main.ts": `const all = await Promise.all(["./in/yes", "./in/not", "./one", "./out"].map((name) => import(name)));
        ${print("all.map((each) => each.fields)")}`,
    },
  },
  "references and nested tsconfigs, which give no options": {
    files: {
      ...ESM,
      "tsconfig.json": tsconfig({}, { files: [], references: [{ path: "./lib" }] }),
      "lib/tsconfig.json": tsconfig({ composite: true, target: "es2019" }),
      "lib/index.ts": FIELDS,
      "main.ts": `import { fields } from "./lib";${print("fields")}`,
    },
  },
  "imports of types are dropped": { files: { ...ESM, ...ELISION } },
  verbatimModuleSyntax: { files: { ...ESM, ...ELISION, "tsconfig.json": tsconfig({ verbatimModuleSyntax: true }) } },
  "strict mode comes from the tsconfig": {
    files: {
      "tsconfig.json": tsconfig({ strict: true }, { include: ["strict.ts"] }),
      "strict.ts": "export const isStrict = (function (this: unknown) { return this === undefined; })();",
      "sloppy.ts": "export const isStrict = (function (this: unknown) { return this === undefined; })();",
      "main.ts": print('require("./strict").isStrict', 'require("./sloppy").isStrict'),
    },
  },
  "standard decorators": {
    files: {
      ...ESM,
      "main.ts": `const log: string[] = [];
        const double = (method: Function, { kind, name }: any) => { log.push(kind + name); return (n: number) => 2 * method(n); };
        const plusOne = () => ({ init: (n: number) => n + 1 });
        const tagged = (_: unknown, context: any) => { context.addInitializer(function (this: any) { log.push(this.name); }); };
        export @tagged class Repo { @plusOne accessor size = 1; @double get(n: number) { return n; } }
        ${print("new Repo().get(2)", "new Repo().size", "log")}`,
    },
  },
  "experimental decorators": {
    files: { ...CJS, "tsconfig.json": tsconfig({ experimentalDecorators: true }), "main.ts": LEGACY_DECORATORS },
  },
  "emitDecoratorMetadata in a project without a compiler": {
    files: {
      ...ESM,
      "tsconfig.json": tsconfig({ experimentalDecorators: true, emitDecoratorMetadata: true }),
      "main.ts": LEGACY_DECORATORS,
    },
  },
  "namespaces, enums and parameter properties": {
    files: {
      ...ESM,
      "kinds.ts": "export const enum Kind { A = 1 << 2, B = A | 1, C = `c` }",
      "main.ts": `import { Kind } from "./kinds";
        namespace Money.Units { export let count = 1; export const next = () => ++count; }
        import Units = Money.Units;
        enum Merged { A } enum Merged { B = A + 5 }
        class Point { z = 3; constructor(public x: number, private readonly y = 2) {} }
        namespace Point { export const origin = new Point(0); }
        ${print("Kind.B", "Kind.C", "Units.next()", "Units.count", "Merged", "Point.origin")}`,
    },
  },
  "types that only need erasing": {
    files: {
      ...ESM,
      "main.ts": `#!/usr/bin/env tsx
        interface Named { name: string }
        abstract class Shape<in out T = unknown> implements Named { abstract sides: number; name!: string; #id = 1; static { this.prototype.toString = () => "s"; } id?(): T; }
        class Square extends Shape { sides = 4 }
        function first<const T>(list: T[]): T; function first(list: unknown[]) { return list[0]; }
        const made = <T,>(value: T) => <T>value satisfies T;
        export type { Named };
        ${print("Object.keys(new Square())", "first([1])", "made<number>(2)!", "typeof require")}`,
    },
  },
  "using and await using": {
    files: {
      ...ESM,
      "main.ts": `const log: string[] = [];
        {
          using a = { [Symbol.dispose]: () => log.push("a") };
          await using b = { [Symbol.asyncDispose]: async () => log.push("b") };
          log.push("body");
        }${print("log")}`,
    },
  },
  "names of functions, and line breaks that matter": {
    files: {
      "main.ts": `import unnamed from "./unnamed";
        const run = 1;
        function outer() { function run() {} const arrow = () => {}; class Kind { static self = Kind; } return [run.name, arrow.name, Kind.name]; }
        function wrapped(n: number) {
          return (
            n
            + 1
          );
        }
        let i = 0;
        const text = \`a\\n\${
          i++
        }
        b\`, raw = String.raw\`\\n\${i}\`;
        ++i;${print("run", "outer()", "unnamed.name", "wrapped(1)", "text", "raw", "i")}`,
      "unnamed.ts": "export default function () {}",
    },
  },
  "lines of a stack trace": {
    files: {
      "fail.ts": "enum E {\n  A,\n}\n\ntype T = 1;\nexport function fail(): never {\n  throw new Error(E[0]);\n}",
      "main.ts": `import { fail } from "./fail";\n\ntry {\n  fail();\n} catch (error) {
        ${print("(error as Error).stack!.match(/\\w+\\.ts:\\d+:\\d+/g)!.slice(0, 2)")} }`,
    },
  },
  "classic JSX with a factory": {
    files: {
      "tsconfig.json": tsconfig({ jsx: "react", jsxFactory: "h", jsxFragmentFactory: "F" }),
      "main.tsx": `const h = (...parts: unknown[]) => parts, F = "f";${print(ELEMENT)}`,
    },
    entry: "main.tsx",
  },
  "automatic JSX, and a .jsx file": {
    files: {
      ...ESM,
      "tsconfig.json": tsconfig({ jsx: "react-jsx", jsxImportSource: "view", allowJs: true }),
      "node_modules/view/jsx-runtime.js": RUNTIME,
      "part.jsx": `export default ${ELEMENT};`,
      "main.ts": `import part from "./part";${print("part")}`,
    },
  },
  "JSX for development, and by a pragma": {
    files: {
      "tsconfig.json": tsconfig({ jsx: "react-jsxdev" }),
      "node_modules/react/jsx-dev-runtime.js": RUNTIME,
      "pragma.tsx": "/** @jsxRuntime classic */\n/** @jsx h */\nconst h = (tag: string) => tag;\nexport default <i />;",
      "main.tsx": `import pragma from "./pragma";${print(ELEMENT, "pragma")}`,
    },
    entry: "main.tsx",
  },
};
