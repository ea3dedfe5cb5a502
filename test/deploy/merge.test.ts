import fc from "fast-check";
import { expect, it } from "vitest";
import { parse, stringify } from "yaml";
import { mergeYaml } from "../../src/scaffold/deploy/merge.js";

const merge = (base, edited, fresh) => mergeYaml("file.yml", { base, edited, fresh });

it("adds what is new, and leaves comments, tags and numbers as they were written", () => {
  const base = "services:\n  a:\n    port: 1\n";
  const edited =
    "# mine\nservices:\n    a:\n        port: 1 # why\n        mode: 0440\n        tag: 1.10\n        x: !reset []\n        KEY:\n";
  expect(merge(base, edited, 'services:\n  a:\n    port: "2"\n  b: {}\n')).toEqual({
    text: `${edited.replace("port: 1", 'port: "2"')}    b: {}\n`,
    kept: [],
  });
});

it.each([
  ["a value that both changed", "s: {a: 1}", "s: {a: 2}", "s: {a: 3}", { s: { a: 2 } }, ["s.a"]],
  ["a deletion", "s: {a: 1, b: 1}", "s: {b: 1}", "s: {a: 2, b: 2}", { s: { b: 2 } }, []],
  [
    "an edited service whose agent is gone",
    "s: {a: {x: 1}, b: {x: 1}}",
    "s: {a: {x: 2}, b: {x: 1}}",
    "s: {}",
    { s: { a: { x: 2 } } },
    ["s.a"],
  ],
  [
    "a service of their own",
    "",
    "s: {a: {image: x}}",
    "s: {a: {build: y}, b: 1}",
    { s: { a: { image: "x" }, b: 1 } },
    ["s.a"],
  ],
  [
    "a mapping made into a list",
    "s: {env: {A: 1}}",
    "s: {env: [A=1]}",
    "s: {env: {A: 1, B: 1}}",
    { s: { env: ["A=1"] } },
    ["s.env"],
  ],
  ["a key with no value", "s: {a: 1}", "s: {a: 1, b, c: ~}", "s: {a: 2}", { s: { a: 2, b: null, c: null } }, []],
  ["an anchor that is in use", "s: {a: 1}", "s: {a: &x 1, b: *x}", "s: {}", { s: { a: 1, b: 1 } }, ["s.a"]],
  [
    "a job of their own",
    "jobs: [{job_name: a}]",
    "jobs: [{job_name: mine}, {job_name: a}]",
    "jobs: [{job_name: b}]",
    { jobs: [{ job_name: "mine" }, { job_name: "b" }] },
    [],
  ],
])("keeps %s", (_, base, edited, fresh, value, kept) => {
  const merged = merge(base, edited, fresh);
  expect([parse(merged.text), merged.kept]).toEqual([value, kept]);
});

it.each([
  ["a: 1\na: secret: 2", "line 2"],
  ["a: 1\n---\nb: 2", "line 2: the file must be one YAML document"],
  ["- a", "expected keys and values"],
  ["a: *b", "an alias that has no anchor"],
])("refuses %j", (edited, message) => {
  expect(() => merge("", edited, "a: 1")).toThrow(message);
});

it("follows whichever side changed, and has nothing left to do afterwards", () => {
  const key = fc.constantFrom("a", "b", "__proto__");
  const mapOf = (value) => fc.array(fc.tuple(key, value), { maxLength: 3 }).map((entries) => new Map(entries));
  const leaf = fc.constantFrom("x", "y", ["x"]);
  const document = mapOf(mapOf(fc.oneof(leaf, mapOf(leaf)))).map((map) =>
    stringify(map, { aliasDuplicateObjects: false }),
  );
  const read = (text) => parse(text, { mapAsMap: true });
  fc.assert(
    fc.property(document, document, document, (base, edited, fresh) => {
      expect(merge(base, edited, base).text).toBe(edited);
      expect(read(merge(base, base, fresh).text)).toEqual(read(fresh));
      const { text } = merge(base, edited, fresh);
      expect(merge(base, text, fresh).text).toBe(text);
    }),
    { numRuns: 100 },
  );
});
