import { isObject } from "../../protocol/json.js";
import type { Present } from "./value.js";

export interface Operator {
  holds(actual: Present, expected: string): boolean;
  /** The answer when there is no value. Otherwise that is false. */
  whenAbsent?(expected: string): boolean;
  /** What is wrong with the right-hand side. */
  problem?(expected: string): string | undefined;
  unary?: boolean;
}

const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

function toNumber(text: string): number | bigint | undefined {
  const digits = text.trim();
  if (/^-?\d+$/.test(digits)) {
    return BigInt(digits);
  }
  return NUMBER.test(digits) ? Number(digits) : undefined;
}

/** Negative, zero or positive. NaN unless both are numbers. */
function compare(a: string, b: string): number {
  const [x, y] = [toNumber(a), toNumber(b)];
  if (x === undefined || y === undefined) {
    return Number.NaN;
  }
  return x < y ? -1 : x > y ? 1 : 0;
}

/** Nearly every command ends its output with a line break, which nobody means to compare. */
const chomp = (text: string): string => text.replace(/\r?\n$/, "");

const ORDERS: Record<string, (sign: number) => boolean> = {
  "==": (sign) => sign === 0,
  "!=": (sign) => sign !== 0,
  ">": (sign) => sign > 0,
  "<": (sign) => sign < 0,
  ">=": (sign) => sign >= 0,
  "<=": (sign) => sign <= 0,
};

const TYPES: [names: string[], test: (data: unknown) => boolean][] = [
  [["string", "str"], (data) => typeof data === "string"],
  [["number", "float"], (data) => typeof data === "number"],
  [["integer", "int"], Number.isInteger],
  [["boolean", "bool"], (data) => typeof data === "boolean"],
  [["array", "list"], Array.isArray],
  [["object", "dict", "map"], isObject],
  [["null", "none"], (data) => data === null],
];
const typeTest = (name: string) => TYPES.find(([names]) => names.includes(name.toLowerCase()))?.[1];

export function lengthOf(data: unknown): number | undefined {
  if (typeof data === "string" || Array.isArray(data)) {
    return [...data].length;
  }
  return isObject(data) ? Object.keys(data).length : undefined;
}

/** Suites written for Go or Python put flags first, as in `(?i)ok`, and name groups with `(?P<`. */
function toRegExp(pattern: string): RegExp {
  const [, flags, source = pattern] = /^\(\?([ims]+)\)(.*)$/s.exec(pattern) ?? [];
  return new RegExp(source.replaceAll("(?P<", "(?<"), flags);
}

const needsNumber = (expected: string): string | undefined =>
  toNumber(expected) === undefined ? `"${expected}" is not a number` : undefined;
const not = ({ holds, ...rest }: Operator): Operator => ({
  ...rest,
  holds: (actual, expected) => !holds(actual, expected),
  whenAbsent: () => true,
});

const equals: Operator = {
  holds: ({ text }, expected) => chomp(text) === chomp(expected) || compare(text, expected) === 0,
};
const iequal: Operator = { holds: ({ text }, expected) => text.trim().toLowerCase() === expected.trim().toLowerCase() };
const contains: Operator = { holds: ({ text }, expected) => text.includes(expected) };
const exists: Operator = { holds: () => true, unary: true };

export const OPERATORS = new Map<string, Operator>([
  ...Object.entries(ORDERS).flatMap(([symbol, accepts]): [string, Operator][] => [
    [symbol, { holds: ({ text }, expected) => accepts(compare(text, expected)), problem: needsNumber }],
    [
      `length ${symbol}`,
      {
        holds: ({ data }, expected) => lengthOf(data) !== undefined && accepts(compare(`${lengthOf(data)}`, expected)),
        problem: needsNumber,
      },
    ],
  ]),
  // These two compare text as well.
  ["==", equals],
  ["!=", not(equals)],
  ["iequal", iequal],
  ["ieq", iequal],
  ["contains", contains],
  ["not contains", not(contains)],
  ["icontains", { holds: ({ text }, expected) => text.toLowerCase().includes(expected.toLowerCase()) }],
  ["startswith", { holds: ({ text }, expected) => text.startsWith(expected) }],
  ["endswith", { holds: ({ text }, expected) => chomp(text).endsWith(chomp(expected)) }],
  ["exists", exists],
  ["not exists", not(exists)],
  [
    "matches",
    {
      holds: ({ text }, pattern) => [text, chomp(text)].some((each) => toRegExp(pattern).test(each)),
      problem(pattern) {
        try {
          return void toRegExp(pattern);
        } catch {
          return `"${pattern}" is not a regular expression`;
        }
      },
    },
  ],
  [
    "is",
    {
      holds: ({ data }, type) => typeTest(type)?.(data) ?? false,
      whenAbsent: (type) => typeTest(type)?.(null) ?? false,
      problem: (type) =>
        typeTest(type) ? undefined : `"${type}" is none of the types ${TYPES.map(([[name]]) => name).join(", ")}`,
    },
  ],
]);
