import fc from "fast-check";
import { expect, test } from "vitest";
import { z } from "../../src/index.js";
import { retryAfterIn } from "../../src/net/retry-after.js";
import { jsonIn } from "../../src/runtime/llm/answer.js";
import { readProviderError } from "../../src/runtime/llm/failures.js";
import { legalNames } from "../../src/runtime/llm/tool-names.js";
import { toolParameters, translateSchema } from "../../src/runtime/llm/vendors/schemas.js";

test("tool names become legal, stay apart, and do not depend on their order", () => {
  fc.assert(
    fc.property(
      fc.uniqueArray(fc.string({ minLength: 1, maxLength: 90, size: "max", unit: "binary-ascii" })),
      (given) => {
        // A tool may be named just what another's name would become.
        const names = [...new Set([...given, ...legalNames(given).values()])];
        const mapping = legalNames(names);
        for (const name of names) {
          expect(mapping.get(name)).toMatch(/^[a-zA-Z_][\w-]{0,63}$/);
        }
        expect(new Set(mapping.values()).size).toBe(names.length);
        expect(legalNames(names.toReversed())).toEqual(mapping);
      },
    ),
  );
});

test("JSON is found bare, fenced, or among words", () => {
  const values = fc.oneof(fc.dictionary(fc.string(), fc.jsonValue()), fc.array(fc.jsonValue()));
  fc.assert(
    fc.property(values, (value) => {
      const json = JSON.stringify(value);
      for (const text of [json, `\`\`\`json\n${json}\n\`\`\``, `Here it is: ${json} Enjoy.`]) {
        expect(JSON.stringify(jsonIn(text))).toBe(json);
      }
    }),
  );
  expect(jsonIn("nothing {here}")).toBeUndefined();
});

test("Retry-After is read as seconds, milliseconds or a date, and is never negative", () => {
  expect(retryAfterIn({ "retry-after": "2", "retry-after-ms": "1500" })).toBe(1.5);
  expect(retryAfterIn({ "retry-after": new Date(Date.now() + 600_000).toUTCString() })).toBeCloseTo(600, -2);
  expect(retryAfterIn({ "retry-after": "-5" })).toBeUndefined();
  fc.assert(fc.property(fc.string(), (text) => (retryAfterIn({ "retry-after": text }) ?? 0) >= 0));
});

test.each([
  ["Error code: 529 - overloaded", "unavailable"],
  ["litellm.RateLimitError: too fast", "rate_limited"],
  ["400 INVALID_ARGUMENT. {}", "bad_request"],
  ["Connection error.", "unavailable"],
])("%s means %s", (text, reason) => {
  expect(readProviderError(text).reason).toBe(reason);
});

test("what a vendor would refuse moves into the description", () => {
  const schema = z.toJSONSchema(z.object({ code: z.string().min(2).describe("A code"), kind: z.literal(7) }));
  expect(translateSchema(schema, "gemini").properties).toEqual({
    code: { type: "string", description: "A code (minLength: 2)" },
    kind: { type: "number", description: "(one of: [7])" },
  });
  expect(translateSchema(schema, "anthropic").properties.code.minLength).toBe(2);
});

test("recursion is cut off, and references that multiply stay small", () => {
  const tree = { type: "object", properties: { child: { $ref: "#" } } };
  let node = translateSchema(tree, "openai");
  for (let depth = 0; depth < 4; depth++) {
    node = node.properties.child;
  }
  expect(node).toEqual({ type: "object" });

  const level = (n) => ({ type: "object", properties: { a: { $ref: `#/$defs/${n}` }, b: { $ref: `#/$defs/${n}` } } });
  const $defs = Object.fromEntries(Array.from({ length: 40 }, (_, n) => [n, level(n + 1)]));
  expect(JSON.stringify(translateSchema({ ...level(0), $defs }, "openai")).length).toBeLessThan(100_000);
});

test("any schema becomes the schema of an object, with no reference left", () => {
  const keys = fc.constantFrom("$ref", "allOf", "oneOf", "properties", "items", "type", "a", "__proto__");
  const { schema } = fc.letrec((tie) => ({
    schema: fc.dictionary(keys, tie("value"), { maxKeys: 4 }),
    value: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom("#", "#/a", "#/__proto__", "object", "array", null, true),
      tie("schema"),
      fc.array(tie("schema"), { maxLength: 2 }),
    ),
  }));
  const refersIn = ({ $ref, properties = {}, items, anyOf = [] }) =>
    $ref !== undefined || [...Object.values(properties), items, ...anyOf].filter(Boolean).some(refersIn);
  fc.assert(
    fc.property(schema, (given) => {
      const translated = toolParameters(given, "gemini");
      expect([translated.type, refersIn(translated)]).toEqual(["object", false]);
    }),
  );
});
