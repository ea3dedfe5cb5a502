import { isObject, type JsonObject } from "../../protocol/json.js";
import { didYouMean, nearest } from "../../protocol/suggest.js";
import type { Field } from "../../stack/field.js";
import { referencesIn } from "../expressions/references.js";
import type { Suite, TestLocation } from "./suite.js";
import { allowKeys, need, readData } from "./yaml.js";

const TYPES = ["string", "number", "integer", "boolean", "array", "object"] as const;

/**
 * Finds the routine that a step names. A bare name is looked for in the test case, the use case and then globally.
 * `global.x`, `uc.x` and `tc.x` name the scope, and so does the folder's name or its start, as in `uc01.x`.
 */
export function findRoutine(suite: Suite, { use_case, test_case }: TestLocation, field: Field): Field {
  const scopes = [
    { word: "tc", folder: ["suites", use_case, test_case] },
    { word: "uc", folder: ["suites", use_case] },
    { word: "global", folder: ["global"] },
  ];
  const known = scopes.flatMap(({ word, folder }) => {
    const file = suite.read("routines", ...folder);
    if (file) {
      allowKeys(file, ["routines"]);
    }
    const own = folder.at(-1) ?? "";
    const prefixes = ["", `${word}.`, `${own}.`, `${own.split(/[_-]/)[0]}.`];
    return (file?.get("routines").entries() ?? []).flatMap(([name, routine]) =>
      prefixes.map((prefix) => ({ name: prefix + name, routine })),
    );
  });
  const wanted = field.text();
  const hint = (): string | undefined =>
    didYouMean(
      wanted,
      known.map(({ name }) => name),
    );
  const { routine } =
    known.find(({ name }) => name === wanted) ?? field.fail(`there is no routine "${wanted}"`, hint());
  routine.allowOnly(["name", "description", "params", "steps"]);
  need(routine, "steps");
  return routine;
}

/** The given parameters, checked against those that the routine declares and completed with their defaults. */
export function readParams(routine: Field, step: Field): JsonObject {
  const given = step.get("params");
  const declared = routine.get("params").entries();
  const missing = declared.flatMap(([name]) => (given.get(name).given ? [] : name));
  // Suites pass parameters that a routine does not declare, so only a near miss is taken for a slip.
  const extra = given.strays(declared.map(([name]) => name)).map(([name, field]) => {
    const meant = nearest(name, missing);
    return meant ? field.fail("there is no such parameter", `Did you mean "${meant}"?`) : [name, readParam(field)];
  });
  const own = declared.map(([name, declaration]) => {
    if (declaration.given) {
      declaration.allowOnly(["type", "required", "default", "description"]);
    }
    const type = declaration.get("type").given;
    const value = given.get(name).given ?? declaration.get("default").given;
    if (!value && declaration.get("required").given?.flag()) {
      step.fail(`the parameter "${name}" is missing`);
    }
    return [name, value ? readParam(value, type?.choice(TYPES)) : ""];
  });
  return Object.fromEntries([...extra, ...own]);
}

function readParam(field: Field, type?: (typeof TYPES)[number]): unknown {
  const { value } = field;
  if (typeof value === "string" && referencesIn(value).length > 0) {
    return value;
  }
  switch (type) {
    case "string":
      return field.text();
    case "boolean":
      return field.flag();
    case "number":
    case "integer": {
      const number = Number(field.text().trim() || Number.NaN);
      return (type === "number" ? Number.isFinite : Number.isInteger)(number)
        ? number
        : field.fail(`expected a${type === "number" ? "" : " whole"} number`);
    }
    case "array":
      return Array.isArray(value) ? readData(field) : field.fail("expected a list");
    case "object":
      return isObject(value) ? readData(field) : field.fail("expected keys with values");
    default:
      return typeof value === "string" ? value : readData(field);
  }
}
