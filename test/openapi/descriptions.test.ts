import { symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { Ajv2020 } from "ajv/dist/2020.js";
import { describe, expect, it } from "vitest";
import { MeshError } from "../../src/protocol/errors.js";
import { damagedBody, forAllAsync } from "../fuzz/inputs.js";
import { httpServer, tempFolder } from "../support/basics.js";
import { answer, described, json, load } from "./support.js";

const ajv = new Ajv2020();
const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const echoing = (schema, schemas = {}) =>
  described(
    { "/x": { post: { requestBody: { required: true, ...json(schema) }, responses: { 200: json(schema) } } } },
    { components: { schemas } },
  );

describe("a schema", () => {
  it("of OpenAPI 3.0 becomes valid JSON Schema", async () => {
    const properties = {
      state: { type: "string", enum: ["on", 1], nullable: true, example: "on", "x-note": 1 },
      size: { type: "number", minimum: 0, exclusiveMinimum: true, maximum: "9", exclusiveMaximum: false },
      owner: { allOf: [ref("User")], nullable: true },
      code: { type: "string", pattern: "(?i)^a$", required: true },
      either: { oneOf: [{ type: "number" }, { type: "integer" }] },
    };
    const { tools, request } = await load(echoing({ properties }, { User: { type: "object" } }));
    expect(tools[0].inputSchema).toEqual({
      type: "object",
      properties: {
        state: { type: ["string", "null"], enum: ["on", "1", null] },
        size: { type: "number", exclusiveMinimum: 0, maximum: 9 },
        owner: { anyOf: [{ allOf: [{ type: "object" }] }, { type: "null" }] },
        code: { type: "string" },
        either: { anyOf: [{ type: "number" }, { type: "integer" }] },
      },
      required: ["code"],
      additionalProperties: false,
    });
    expect(new Ajv2020().validateSchema(tools[0].outputSchema)).toBe(true);
    expect(String(request({ code: "A", owner: null, either: 1 }).payload.bytes)).toBe(
      '{"code":"A","owner":null,"either":1}',
    );
  });

  it("has read-only fields only in answers, and write-only ones only in requests", async () => {
    const schemas = {
      Id: { type: "integer", readOnly: true },
      Base: { type: "object", properties: { id: ref("Id"), password: { type: "string", writeOnly: true } } },
      User: { allOf: [ref("Base"), { required: ["id", "password"] }] },
    };
    const [{ inputSchema, outputSchema }] = (await load(echoing(ref("User"), schemas))).tools;
    expect([Object.keys(inputSchema.properties), inputSchema.required]).toEqual([["password"], ["password"]]);
    expect(JSON.stringify(outputSchema)).not.toContain("password");
    expect(outputSchema).toMatchObject({
      type: "object",
      allOf: [{ properties: { id: { type: "integer" } } }, {}],
    });
  });

  it("may refer to itself", async () => {
    const Tree = {
      type: "object",
      properties: { name: { type: "string" }, children: { type: "array", items: ref("Tree") } },
    };
    const { tools, request } = await load(echoing({ type: "array", items: ref("Tree") }, { Tree }));
    expect(() => request({ body: [{ children: [{ name: 1 }] }] })).toThrow("body.0.children.0.name must be string");
    const isAnswer = new Ajv2020({ strict: false }).compile(tools[0].outputSchema);
    expect([isAnswer({ result: [{ children: [{ name: "a" }] }] }), isAnswer({ result: [{ children: [1] }] })]).toEqual([
      true,
      false,
    ]);
  });

  it("may list the subtypes that extend it", async () => {
    const Pet = { required: ["kind"], oneOf: [ref("Cat"), ref("Dog")] };
    const subtype = (field) => ({ allOf: [ref("Pet"), { required: [field] }] });
    const { request } = await load(echoing(ref("Pet"), { Pet, Cat: subtype("purrs"), Dog: subtype("barks") }));
    expect(String(request({ body: { kind: "dog", barks: true } }).payload.bytes)).toBe('{"kind":"dog","barks":true}');
    expect(() => request({ body: { kind: "dog" } })).toThrow("body.purrs is required");
  });

  it("stays small when its references double at each step", async () => {
    const levels = Array.from({ length: 80 }, (_, n) => [
      `L${n}`,
      { properties: { a: ref(`L${n + 1}`), b: ref(`L${n + 1}`) } },
    ]);
    const { tools } = await load(echoing(ref("L0"), { ...Object.fromEntries(levels), L80: {} }));
    expect(JSON.stringify(tools).length).toBeLessThan(20_000);
  });
});

describe("a $ref", () => {
  const referring = (...references) =>
    described({
      "/ok": { get: {} },
      ...Object.fromEntries(references.map(($ref, n) => [`/${n}`, { post: { requestBody: json({ $ref }) } }])),
    });

  it("fetches and reads nothing unless it is allowed to", async () => {
    const asked = [];
    const server = await httpServer((incoming, response) => {
      asked.push(incoming.url);
      answer(
        response,
        incoming.url === "/pub/moved" ? 302 : 200,
        { properties: { far: {} } },
        { location: "/private" },
      );
    });
    const document = referring(
      `${server.url}/pub/a.json`,
      `${server.url}/public`,
      `${server.url}/pub/moved`,
      "parts/pet.yaml#/Pet",
      "parts/link.json",
    );
    const files = {
      "parts/pet.yaml":
        "Pet: { properties: { tag: { $ref: '#/Tag' }, next: { $ref: 'pet.yaml#/Pet' } } }\nTag: { type: string }",
    };

    const closed = await load(document, {}, files);
    expect([closed.names, asked]).toEqual([["get_ok"], []]);
    expect(closed.warnings.filter((warning) => warning.includes("unless --allow-ref"))).toHaveLength(5);

    const allowing = (source) => {
      const parts = join(dirname(source), "parts");
      symlinkSync(join(tempFolder({ "outside.json": "{}" }), "outside.json"), join(parts, "link.json"));
      return { allowRefs: [`${server.url}/pub`, parts] };
    };
    const open = await load(document, allowing, files);
    expect([open.names, asked.sort()]).toEqual([
      ["get_ok", "post_0", "post_3"],
      ["/pub/a.json", "/pub/moved"],
    ]);
    expect(() => open.request({ next: { tag: 1 } }, "post_3")).toThrow("next.tag must be string");
  });

  it("that is reached through another is held to the same rule", async () => {
    const document = {
      ...referring("#/components/schemas/Far"),
      components: { schemas: { Far: { $ref: "far.json" } } },
    };
    const { names, warnings } = await load(document, {}, { "far.json": "{}" });
    expect([names, warnings]).toEqual([["get_ok"], [expect.stringContaining("unless --allow-ref")]]);
  });

  it("that leads nowhere costs only its operation", async () => {
    const circle = { "/1": { post: { requestBody: { $ref: "#/a" } } } };
    const { paths } = referring("#/gone");
    const { names, warnings } = await load(
      described({ ...paths, ...circle }, { a: { $ref: "#/b" }, b: { $ref: "#/a" } }),
    );
    expect(names).toEqual(["get_ok"]);
    expect(warnings).toEqual([
      'The operation "post_0" is left out: its $ref to #/gone leads nowhere.',
      expect.stringContaining("post_1"),
    ]);
  });
});

describe("operations", () => {
  const document = described({
    "/pets/{id}": { get: { tags: ["pets"] }, delete: { operationId: "pets/remove", tags: ["pets", "admin"] } },
    "/users": { get: { operationId: "pets_remove", tags: ["users"] }, post: { operationId: "用户" } },
  });
  const namesWith = async (spec) => (await load(document, spec)).names;

  it("get names that no filter changes", async () => {
    expect(await namesWith({})).toEqual(["get_pets_by_id", "pets_remove_2", "pets_remove", "post_users"]);
    expect(await namesWith({ include: { operations: ["pets/*"] } })).toEqual(["pets_remove_2"]);
  });

  it("are filtered, and a word that matches none is an error", async () => {
    expect(await namesWith({ include: { tags: ["pets", "users"], methods: ["get"] } })).toEqual([
      "get_pets_by_id",
      "pets_remove",
    ]);
    expect(await namesWith({ exclude: { tags: ["admin"], methods: ["get"] } })).toEqual(["post_users"]);
    await expect(namesWith({ exclude: { tags: ["admn"] } })).rejects.toMatchObject({ hint: 'Did you mean "admin"?' });
    await expect(namesWith({ include: { methods: ["put"] } })).rejects.toThrow("No operation passes");
  });
});

it("finds the API's address", async () => {
  const paths = { "/a": { get: {} }, "/b": { get: { servers: [{ url: "https://uploads.example.com" }] } } };
  const servers = [
    { url: "https://{region}.example.com/{v}/", variables: { region: { default: "eu" }, v: { default: 2 } } },
  ];
  const { request } = await load(described(paths, { servers }));
  expect([request({}, "get_a"), request({}, "get_b")].map(({ origin, path }) => origin + path)).toEqual([
    "https://eu.example.com/2/a",
    "https://uploads.example.com/b",
  ]);
  const overridden = await load(described(paths), { baseUrl: "http://localhost:1/api?v=1" });
  expect(overridden.request({}, "get_b")).toMatchObject({ origin: "http://localhost:1", path: "/api/b?v=1" });

  const relative = described(paths, { servers: [{ url: "../v3" }] });
  await expect(load(relative)).rejects.toMatchObject({ hint: expect.stringContaining("--base-url") });
  const { url } = await httpServer((_incoming, response) => answer(response, 200, relative));
  expect((await load("", { source: `${url}/docs/openapi.json` })).request()).toMatchObject({
    origin: url,
    path: "/v3/a",
  });
});

it.each([
  ["<!doctype html>", "is a web page"],
  ["a: b", "has no `openapi` or `swagger` key"],
  ["swagger: '1.2'", "is of version 1.2"],
  ["openapi: 3.1.0\npaths: [", "is neither JSON nor YAML"],
  ["openapi: 3.1.0\npaths: &a { b: *a }", /alias/],
  [
    `a0: &a0 [a]\n${Array.from({ length: 40 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`).join("\n")}`,
    /alias/,
  ],
  ["openapi: 3.1.0", "has no operation"],
])("refuses a description that cannot be used (%#)", async (text, message) => {
  await expect(load(text)).rejects.toThrow(message);
});

it("reads a damaged description or refuses it", async () => {
  const sample = echoing(ref("A"), {
    A: { allOf: [{ required: ["a"], properties: { a: { type: "string", enum: ["a"] } } }] },
  });
  sample.paths["/x"].parameters = [
    { name: "q", in: "query", style: "form", schema: { type: "array", items: ref("A") } },
  ];
  await forAllAsync(damagedBody(sample), async (text) => {
    const { tools = [], error = new MeshError("") } = await load(String(text)).catch((error) => ({ error }));
    expect(error).toBeInstanceOf(MeshError);
    expect(tools.filter(({ inputSchema }) => !ajv.validateSchema(inputSchema))).toEqual([]);
  });
});
