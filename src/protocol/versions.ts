import Range from "semver/classes/range.js";
import type SemVer from "semver/classes/semver.js";
import parse from "semver/functions/parse.js";
import { MeshError } from "./errors.js";

export type Version = SemVer;
export type Constraint = (version: Version) => boolean;

const NUMBERS = /^v?\d+(\.\d+){0,2}$/;
const COMPARATOR = /^(==|~=|!=|>=|<=|~>|[<>=^~])?(v?[\dxX*][\w.*+-]*)$/;

/** A provider's version. "2" and "2.1" are padded with zeros; other text is no version. */
export function parseVersion(text: string): Version | null {
  return parse(NUMBERS.test(text) ? padded(text) : text);
}

/** npm's range syntax, plus commas for AND, `!=`, and Python's `==` and `~=`. */
export function parseConstraint(text: string): Constraint {
  try {
    const alternatives = text.split("||").map(parseAlternative);
    return (version) => alternatives.some((allows) => allows(version));
  } catch (cause) {
    throw new MeshError(`"${text}" is not a version constraint.`, {
      code: "INVALID_CONFIG",
      hint: 'Write one like ">=2.0.0,<3.0.0", "^2" or "2.x".',
      cause,
    });
  }
}

function parseAlternative(text: string): Constraint {
  const comparators = text
    .replace(/(?<!\S)(\S+)\s+-\s+(\S+)/g, ">=$1 <=$2")
    .replace(/([<>=^~])\s+/g, "$1")
    .split(/[\s,]+/)
    .filter(Boolean);
  if (comparators.length === 0) {
    throw new TypeError("empty constraint");
  }

  const wanted: string[] = [];
  const excluded: Range[] = [];
  for (const comparator of comparators) {
    const [, operator = "", version] = COMPARATOR.exec(comparator) ?? [];
    if (version === undefined) {
      throw new TypeError(`bad comparator ${comparator}`);
    }
    if (operator === "!=") {
      excluded.push(new Range(version));
    } else {
      wanted.push(toNpmSyntax(operator, version));
    }
  }
  const range = new Range(wanted.join(" "));
  return (version) => range.test(version) && !excluded.some((each) => each.test(version));
}

function toNpmSyntax(operator: string, version: string): string {
  if (operator === "==") {
    return NUMBERS.test(version) ? padded(version) : version;
  }
  if (operator !== "~=") {
    return operator + version;
  }
  // A compatible release may raise only the last number given.
  const parts = version.replace(/^v/, "").split(".");
  return parts.length > 2 ? `~${version}` : `>=${version} <${Number(parts[0]) + 1}`;
}

function padded(version: string): string {
  return [...version.split("."), "0", "0"].slice(0, 3).join(".");
}
