import fc from "fast-check";
import { transform } from "sucrase";
import { describe, expect, it } from "vitest";
import * as z from "zod";
import { readCard } from "../../src/runtime/a2a/consumer/card.js";
import { jsonIn } from "../../src/runtime/llm/answer.js";
import { replySchema, requestSchema } from "../../src/runtime/llm/chat.js";
import { readProviderError } from "../../src/runtime/llm/failures.js";
import { callOptionsFor } from "../../src/runtime/llm/vendors/request.js";
import { toolParameters } from "../../src/runtime/llm/vendors/schemas.js";
import { firstFault } from "../../src/runtime/offerings/first-fault.js";
import { schemaToType } from "../../src/typegen/schema-to-type.js";
import { damagedBody, damagedJson, forAll, INHERITED, RAW_CONTROL, readOrRefuse, withoutHanging } from "./inputs.js";
import { A2A_CARD, LLM_REPLY, LLM_REQUEST, SCHEMA } from "./samples.js";

const apis = fc.constantFrom("anthropic", "responses", "chat", "gemini", "bedrock");
const dialects = fc.constantFrom("anthropic", "openai", "gemini", "compatible");
const schemas = damagedJson(SCHEMA).map((schema) => ({ ...Object(schema) }));
const fields = (names, schema) => Object.fromEntries(names.map((name) => [name, schema]));
const numbered = (count) => Array.from({ length: count }, (_, n) => `p${n}`);

describe("a JSON Schema", () => {
  it("becomes one type, however it is damaged", () => {
    forAll(schemas, (schema) => {
      const type = schemaToType(schema, "");
      expect(transform(`type T = ${type};`, { transforms: ["typescript"] }).code.trim()).toBe("");
      expect(type).not.toMatch(RAW_CONTROL);
    });
  });

  it("becomes a vendor's parameters, however it is damaged", () => {
    forAll(fc.tuple(schemas, dialects), ([schema, dialect]) =>
      expect(toolParameters(schema, dialect).type).toBe("object"),
    );
  });

  it("keeps a field of any name", () => {
    const schema = { type: "object", properties: fields(INHERITED, { type: "string" }) };
    expect(Object.keys(toolParameters({ allOf: [schema, schema] }, "openai").properties)).toEqual(INHERITED);
    for (const name of INHERITED) {
      expect(schemaToType(schema, "")).toContain(`${name}?: string`);
    }
  });

  const usedOften = (part) => ({ properties: fields(numbered(500), { $ref: "#/$defs/part" }), $defs: { part } });
  it.each([
    ["a long description", usedOften({ properties: { a: { description: "x".repeat(500_000) } } })],
    ["a long enum", usedOften({ enum: numbered(20_000) })],
    ["many fields", usedOften({ properties: fields(numbered(5000), {}) })],
    ["a repeated type", { type: Array(10_000).fill("object"), properties: fields(numbered(10_000), true) }],
    ["many parts", { allOf: numbered(10_000).map((name) => ({ properties: { [name]: {} }, required: [name] })) }],
  ])("stays in proportion with %s", (_what, schema) => {
    const bound = 10 * JSON.stringify(schema).length + 1_000_000;
    expect(withoutHanging(() => schemaToType(schema, "")).length).toBeLessThan(bound);
    expect(withoutHanging(() => JSON.stringify(toolParameters(schema, "openai"))).length).toBeLessThan(bound);
  });
});

it("makes a vendor's request of whatever request it accepts", () => {
  forAll(fc.tuple(damagedJson(LLM_REQUEST), dialects, apis), ([request, dialect, api]) => {
    const { data } = requestSchema.safeParse(request);
    if (!data) {
      return;
    }
    const turn = { messages: data.messages, tools: data.tools ?? [], params: data.model_params ?? {} };
    expect(
      readOrRefuse(() => callOptionsFor(turn, { dialect, api, id: "m", source: "s" }))?.prompt ?? [],
    ).toBeInstanceOf(Array);
  });
});

it("reads any answer or failure of a model", () => {
  const failure = { error: "llm_vendor_failed", reason: "rate_limited", message: "HTTP 429", retry_after: 1 };
  forAll(damagedBody(LLM_REPLY, failure), (text) => {
    expect(replySchema.safeParse(jsonIn(`Here: ${text}`)).data?.content ?? "").toBeTypeOf("string");
    expect(readProviderError(text).retryAfter ?? 0).toBeGreaterThanOrEqual(0);
  });
});

it("takes only HTTP addresses and named skills from a damaged agent card", () => {
  forAll(damagedJson(A2A_CARD), (json) => {
    const { endpoints = [], skills = [] } = readCard(json, new URL("http://127.0.0.1:9/rpc")) ?? {};
    for (const { url } of endpoints) {
      expect(url.protocol).toMatch(/^https?:$/);
    }
    for (const { id } of skills) {
      expect(id).not.toBe("");
    }
  });
});

describe("a very large input", () => {
  const name = z.string().min(1);
  const tree = z.object({ name, more: z.lazy(() => z.array(tree)).optional() });
  const schema = z.strictObject({
    list: z.array(name).max(5000).default([]),
    map: z.record(z.string(), name.nullable()).transform(Object.keys),
    either: z.union([z.array(z.number()), z.array(name)]),
    forgiven: z.array(name).catch([]),
    row: z.tuple([z.number()], name),
    both: z.strictObject({ name }).and(z.strictObject({ list: z.array(name) })),
    keyed: z.record(z.string().startsWith("n"), name).and(z.object({ size: z.number() })),
    tree,
  });
  const many = Array.from({ length: 1100 }, (_, n) => `n${n}`);
  const named = Object.fromEntries(many.map((each) => [each, each]));
  const sample = {
    ...{ list: many, either: many, forgiven: many },
    map: named,
    tree: { name: "a", more: many.map((name) => ({ name })) },
    row: [1, ...many],
    both: { name: "a", list: many },
    keyed: { ...named, size: 1 },
  };

  it.each([
    ["list", [...many, ""], "list.1100"],
    ["map", { ...sample.map, z: "" }, "map.z"],
    ["either", [...many, ""], "either"],
    ["tree", { name: "a", more: [{ name: "b", more: [...sample.tree.more, {}] }] }, "tree.more.0.more.1100.name"],
    ["row", [...sample.row, ""], "row.1101"],
    ["both", { name: "a", list: [...many, ""] }, "both.list.1100"],
    ["forgiven", [...many, ""], undefined],
  ])("with a fault in its %s has that found piece by piece, unless zod lets it pass", (key, value, path) => {
    expect(firstFault(schema, { ...sample, [key]: value })?.path.join(".")).toBe(path);
  });

  it("is never refused where zod would accept it", () => {
    expect([schema.safeParse(sample).error, firstFault(schema, sample)]).toEqual([undefined, undefined]);
    const inputs = damagedJson(structuredClone(sample));
    const agrees = (input) => !firstFault(schema, input) || !schema.safeParse(input).success;
    fc.assert(fc.property(inputs, agrees), { numRuns: 20 });
  });
});
