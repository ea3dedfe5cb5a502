import fc from "fast-check";
import { expect, it } from "vitest";
import { copyThroughJson, readExactJson, toJavaScript, writeJson } from "../../src/protocol/exact-json.js";

const roundTrip = (text) => writeJson(readExactJson(text).value);
const written = fc.stringMatching(/^-?(0|[1-9]\d{0,30})(\.\d{1,30})?([eE][+-]?\d{1,3})?$/);

/** The number as a fraction of two bigints. */
function exactly(text) {
  const [, whole, fraction = "", exponent = 0] = /^(-?\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(text);
  const power = Number(exponent) - fraction.length;
  return [BigInt(whole + fraction) * 10n ** BigInt(Math.max(power, 0)), 10n ** BigInt(Math.max(-power, 0))];
}

it("writes any number that it has read with the same value", () => {
  fc.assert(
    fc.property(written, (text) => {
      const [[a, b], [c, d]] = [exactly(text), exactly(roundTrip(`[${text}]`).slice(1, -1))];
      expect(a * d).toBe(c * b);
    }),
  );
});

it("reads and writes all other JSON as JavaScript does", () => {
  fc.assert(
    fc.property(fc.jsonValue(), written, (value, digits) => {
      const text = JSON.stringify([value, digits, { [digits]: `\\"${digits}` }]);
      expect(readExactJson(text).value).toEqual(JSON.parse(text));
      expect(roundTrip(`[${text},12345678901234567890]`)).toBe(`[${text},12345678901234567890]`);
    }),
  );
});

it("gives code a bigint for each integer that a double would change", () => {
  fc.assert(
    fc.property(fc.bigInt(), (number) => {
      const { id } = toJavaScript(copyThroughJson({ id: number }));
      expect(String(id)).toBe(String(number));
    }),
  );
});

it("never rounds without telling", () => {
  const text = "[0.10000000000000001,0.1234567890123456789012,1e400]";
  const told = [];
  expect(toJavaScript(readExactJson(text).value, (each) => told.push(each))).toEqual([
    0.1,
    Number("0.1234567890123456789012"),
    Number.POSITIVE_INFINITY,
  ]);
  expect(told).toEqual(["0.1234567890123456789012", "1e400"]);
  expect(toJavaScript(readExactJson(text).value)).toEqual([0.1, ...told]);
});

it("keeps a key named __proto__ as data, and still refuses a cycle", () => {
  const value = toJavaScript(readExactJson('{"__proto__":12345678901234567890}').value);
  expect(Object.entries(value)).toEqual([["__proto__", 12_345_678_901_234_567_890n]]);
  value.self = value;
  expect(() => writeJson(value)).toThrow("circular");
});
