import { expect, it } from "vitest";
import { stripTypes } from "../../src/supervisor/preload/transform.js";

it.each([
  ["\nexport namespace Money { export const zero = 0; }", "a.ts:2:8: A `namespace` that holds code is not supported"],
  ["class A {\n  @logged run() {}\n}", "a.ts:2:3: Decorators are not supported"],
  ['import fs = require("node:fs");', "a.ts:1:1: `import … = require()` is not supported"],
  ["export = 1;", "`export =` is not supported"],
  ["\n\nconst = 1;", "a.ts:3:7: Unexpected token"],
])("names what it cannot run in %j", (source, message) => {
  expect(() => stripTypes(source, "/a.ts")).toThrow(message);
});

it.each([
  "declare global { namespace Express { const x: number; } }",
  "declare namespace Outer { namespace Inner { function f(): void; } }",
  "namespace Shapes { export type Id = string; }",
  'const namespace = "namespace A { const x = 1 } @here", at = `@`; // using x = 1',
  "type Options = { namespace: string; module: { const: 1 } };",
])("leaves %j alone", (source) => {
  expect(stripTypes(`${source}\nrun();`, "/a.ts")).toContain("\nrun();");
});
