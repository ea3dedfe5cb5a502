import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import fc from "fast-check";
import { transform } from "sucrase";
import { expect, it } from "vitest";
import { z } from "../../src/index.js";
import { schemaToType } from "../../src/typegen/schema-to-type.js";
import { ROOT } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { adopt } from "../support/gateway.js";
import { testMesh } from "../support/mesh.js";
import { rawServer } from "../support/relay.js";

const CONSUMER = `
import { mesh } from "meshctl";
mesh({ name: "planner" }).addTool({
  name: "plan",
  dependencies: [{ capability: "weather", required: true }, "count", "tree", "not_in_the_mesh", "rows", "file", "names"],
  async execute(_args, weather, count, tree, other, rows, file, names) {
    const found: number | undefined = (await rows?.structured())?.rows;
    // @ts-expect-error another server's text need not be its structured content
    (await rows?.())?.rows;
    const text: string | { content: string } | undefined = await file?.();
    const list: string[] | undefined = await names?.();
    const wrapped: string[] | undefined = (await names?.structured())?.result;
    const { celsius } = await weather({ city: "Oslo", unit: "c" });
    // @ts-expect-error a wrong type
    await weather({ city: 7 });
    // @ts-expect-error a misspelt argument
    await weather({ city: "Oslo", unti: "c" });
    // @ts-expect-error missing arguments
    await weather();
    // @ts-expect-error the result is typed
    celsius.toUpperCase();
    const total: number | undefined = await count?.();
    await tree?.({ root: { name: null, children: [] } });
    return [total, (await other?.({ any: "thing" }))?.at.all];
  },
});`;

it("writes types that make a wrong argument fail tsc, and notices drift", async () => {
  // The Python agent below sends no heartbeats, and tsc may be slow.
  const mesh = await testMesh({ DEFAULT_TIMEOUT_THRESHOLD: "600" });
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: "nodenext",
    types: ["node"],
    paths: { meshctl: [join(ROOT, "dist/types/index.d.ts")] },
  };
  const files = {
    "planner.ts": CONSUMER,
    "package.json": '{"type":"module"}',
    "tsconfig.json": JSON.stringify({ compilerOptions }),
  };
  const cli = await workspace(files, { env: { MCP_MESH_REGISTRY_URL: mesh.url } });
  symlinkSync(join(ROOT, "node_modules"), join(cli.cwd, "node_modules"));
  const execute = () => null;
  const agent = await mesh.agent(
    "provider",
    {
      name: "weather",
      description: "Ends a comment */ export const injected = 1; /*",
      parameters: z.object({ city: z.string(), unit: z.enum(["c", "f"]).default("c") }),
      outputSchema: z.object({ celsius: z.number() }),
      execute,
    },
    { name: "count", outputSchema: z.number(), execute },
  );
  // As MCP Mesh's Python runtime registers a tool.
  const Node = {
    type: "object",
    properties: {
      name: { anyOf: [{ type: "string" }, { type: "null" }] },
      children: { type: "array", items: { $ref: "#/$defs/Node" } },
    },
  };
  const inputSchema = { type: "object", properties: { root: { $ref: "#/$defs/Node" } }, $defs: { Node } };
  await mesh.register("python", [
    { function_name: "walk", capability: "tree", inputSchema, outputSchemaCanonical: { type: "integer" } },
  ]);

  const output = (name, schema, title = undefined) => ({
    type: "object",
    title,
    properties: { [name]: schema },
    required: [name],
  });
  const tools = [
    { name: "rows", outputSchema: output("rows", { type: "number" }) },
    { name: "file", outputSchema: output("content", { type: "string" }) },
    { name: "names", outputSchema: output("result", { type: "array", items: { type: "string" } }, "namesOutput") },
    { name: "untitled", outputSchema: output("result", { type: "boolean" }) },
  ];
  await adopt(mesh, rawServer({ "tools/list": JSON.stringify({ tools }) }));

  expect((await cli.run("types")).stderr).toBe("Wrote mesh.d.ts: 7 capabilities");
  expect(readFileSync(join(cli.cwd, "mesh.d.ts"), "utf8")).toMatch(/untitled: \{[^}]*result: boolean;\n +structured/);
  expect(readFileSync(join(cli.cwd, "mesh.d.ts"), "utf8")).toMatch(
    /tree: \{[\s\S]*?name\?: string \| null;[\s\S]*?result: number;/,
  );
  const { all } = await execa(join(ROOT, "node_modules/.bin/tsc"), { cwd: cli.cwd, all: true, reject: false });
  expect(all).toBe("");

  await cli.run("types", "--check");
  agent.remove("count");
  await expect
    .poll(async () => (await mesh.listed()).find(({ name }) => name === "provider").capabilities)
    .toHaveLength(1);
  expect(await cli.fail("types", "--check")).toContain("does not match the mesh");
  expect(await cli.fail("types", "-o", "planner.ts")).toContain("was not written by this command");
});

it("makes a type and nothing but a type of any schema", () => {
  const text = fc.string({ unit: fc.constantFrom("a", "*/", '"', "\n", "\u2028", "`", "\\", ";", "}") });
  const { schema } = fc.letrec((tie) => ({
    schema: fc.oneof(
      { depthSize: "small" },
      fc.jsonValue({ maxDepth: 1 }),
      fc.record(
        {
          type: fc.constantFrom("object", "array", "string", ["integer", "null"], "odd"),
          description: text,
          enum: fc.array(fc.oneof(text, fc.integer()), { maxLength: 2 }),
          $ref: fc.constantFrom("#", "#/items", "#/__proto__", "elsewhere"),
          properties: fc.dictionary(text, tie("schema"), { maxKeys: 2 }),
          items: tie("schema"),
          anyOf: fc.array(tie("schema"), { maxLength: 2 }),
        },
        { requiredKeys: [] },
      ),
    ),
  }));
  fc.assert(
    fc.property(schema, (child) => {
      const source = `type T = ${schemaToType({ type: "object", properties: { child } }, "")};`;
      expect(transform(source, { transforms: ["typescript"] }).code.replace(/\/\*[\s\S]*?\*\/|\s/g, "")).toBe("");
    }),
  );
});
