import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { expect } from "vitest";
import { MeshError } from "../../src/protocol/errors.js";
import { http } from "../support/basics.js";

/** Names that every JavaScript object answers to. */
export const INHERITED = ["__proto__", "constructor", "prototype", "toString", "valueOf", "hasOwnProperty", "toJSON"];
/** Clears the screen, sets the title, writes the clipboard, and overwrites or reverses the line. */
export const ESCAPES = "\x1b[2J\x1b]0;title\x07\x1b]52;c;eA==\x1b\\\x9b31m\x1bc\r\b\u202e";
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it looks for
export const RAW_CONTROL = /[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/;

const SIGNS = [..."\"'`\\/{}[]()<>:;,.=#$%&*!?|@~^+- \t\n\r\0", "${", "{{", "}}", "%zz", "*/", "\u2028", "\ufeff"];
const WORDS = [...INHERITED, "", "\ud800", "\udfff", "😀", "é", "İ", "null", "-1", "1e999", "x".repeat(300), ESCAPES];

const piece = fc.constantFrom(...SIGNS, ...WORDS);
export const anyText = fc.oneof(
  fc.constantFrom(...WORDS),
  fc.string({ unit: piece, maxLength: 5 }),
  fc.string({ unit: "binary", maxLength: 5 }),
  fc.string(),
);

const nested = (levels) => JSON.parse(`${"[".repeat(levels)}${"]".repeat(levels)}`);
export const anyJson = fc.oneof(
  anyText,
  fc.constantFrom(null, true, false, 0, -1, 0.5, 2 ** 53, 1e308, [], {}, [null], [[]]),
  // With its own `toString`, an object throws when it is put into a message.
  fc.constantFrom({ toString: 1 }, [{ toString: 1 }], JSON.parse('{"__proto__": {"polluted": true}}')),
  fc.constantFrom(20, 70).map(nested),
  fc.array(anyText, { maxLength: 2 }),
  fc.dictionary(anyText, fc.integer(), { maxKeys: 2, noNullPrototype: true }),
);

/** One of the samples, with a few stretches cut, doubled or replaced. */
export function damagedText(...samples) {
  const edit = fc.tuple(fc.nat(), fc.nat(12), fc.option(piece, { freq: 4 }));
  return fc.tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 })).map(([sample, edits]) =>
    edits.reduce((text, [place, length, inserted]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + (inserted ?? text.slice(at, at + length).repeat(2)) + text.slice(at + length);
    }, sample),
  );
}

/** One of the samples, with a few values replaced, removed or put under another key. */
export function damagedJson(...samples) {
  const edit = fc.tuple(fc.nat(), fc.constantFrom("replace", "replace", "remove", "rename"), anyJson, anyText);
  const places = (node) =>
    typeof node === "object" && node ? Object.keys(node).flatMap((key) => [[node, key], ...places(node[key])]) : [];
  return fc
    .tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 }))
    .map(([sample, edits]) => {
      const root = [structuredClone(sample)];
      const all = places(root);
      for (const [place, kind, value, name] of edits) {
        const [parent, key] = all[place % all.length];
        const set = (key, value) => Object.defineProperty(parent, key, { value, ...ORDINARY });
        if (kind === "replace" || Array.isArray(parent)) {
          set(key, structuredClone(value));
        } else {
          if (kind === "rename") {
            set(name, parent[key]);
          }
          delete parent[key];
        }
      }
      return JSON.parse(JSON.stringify(root[0]));
    });
}
const ORDINARY = { enumerable: true, writable: true, configurable: true };

/** The text of a request or an answer: mostly JSON of nearly the right shape, and now and then no JSON at all. */
export function damagedBody(...samples) {
  return fc.oneof(
    { weight: 6, arbitrary: damagedJson(...samples).map((value) => JSON.stringify(value)) },
    { weight: 1, arbitrary: damagedText(...samples.map((sample) => JSON.stringify(sample))) },
  );
}

/** The value of `read`, or undefined if it refuses in the proper way. Any other error is a defect. */
export function readOrRefuse(read) {
  try {
    return read();
  } catch (error) {
    if (error instanceof MeshError) {
      return undefined;
    }
    throw error;
  }
}

export function forAll(inputs, check) {
  fc.assert(fc.property(inputs, (input) => void check(input)));
}

/** For cases that each cost a request, of which there are fewer. */
export function forAllAsync(inputs, check, share = 0.25) {
  const numRuns = Math.ceil(fc.readConfigureGlobal().numRuns * share);
  const property = fc.asyncProperty(inputs, async (input) => void (await check(input)));
  return fc.assert(property, { numRuns, timeout: 20_000, endOnFailure: true });
}

/** Turns a hang into a failure, which the test's own timeout cannot do while the thread is held. */
export function withoutHanging(work) {
  return runInNewContext("work()", { work }, { timeout: 45_000 });
}

/** What JavaScript itself says when code trips over a value, which is never the way to refuse one. */
export const DEFECT =
  /Cannot convert object|Cannot (read|destructure) propert|is not (a function|iterable)|call stack|log has the cause/;
export const DEEP = `${"[".repeat(50_000)}${"]".repeat(50_000)}`;

/** The request is answered, and not by a failure of the server. */
export async function answered(url, options = {}) {
  const response = await http(url, options);
  expect(response.status, response.text).toBeLessThan(500);
  expect(response.text).not.toMatch(DEFECT);
  return response;
}
