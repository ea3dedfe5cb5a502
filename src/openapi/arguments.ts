import { Ajv2020, type ErrorObject, type ValidateFunction } from "ajv/dist/2020.js";
import { ExactNumber } from "../protocol/exact-json.js";
import type { JsonObject } from "../protocol/json.js";
import { listOf, objectOf } from "./description.js";
import type { Endpoint } from "./endpoint.js";
import { unquoteIntegers } from "./quoted-integers.js";
import { invalidArguments, isRecord } from "./styles.js";

/** Checks a call's arguments against its tool's schema, which is compiled at the tool's first call. */
export class ArgumentChecker {
  // A format is only a note in JSON Schema, and APIs read theirs loosely.
  readonly #ajv = new Ajv2020({
    strict: false,
    validateSchema: false,
    validateFormats: false,
    ownProperties: true,
    multipleOfPrecision: 8,
    logger: false,
  });
  readonly #validators = new Map<Endpoint, ValidateFunction>();

  /** Gives the arguments that count. Models write null for a parameter that they mean to leave out. */
  check(endpoint: Endpoint, given: JsonObject): JsonObject {
    const optional = endpoint.parameters.filter(({ required }) => !required).map(({ argument }) => argument);
    const entries = Object.entries(given).filter(
      ([name, value]) => value !== undefined && !(value === null && optional.includes(name)),
    );
    let args = Object.fromEntries(entries);
    const validate = this.#validators.get(endpoint) ?? this.#ajv.compile(endpoint.inputSchema);
    this.#validators.set(endpoint, validate);
    let isValid = validate(approximate(args));
    if (!isValid) {
      args = unquoteIntegers(args, endpoint.inputSchema);
      isValid = validate(approximate(args));
    }
    if (!isValid) {
      const problems = new Set((validate.errors ?? []).map(describe));
      throw invalidArguments([...problems].slice(0, 5).join("; "));
    }
    checkOptionalBody(endpoint, args);
    return args;
  }
}

/** A copy in which each number is a double, as the validator needs. What is sent keeps its digits. */
function approximate(value: unknown): unknown {
  if (value instanceof ExactNumber || typeof value === "bigint") {
    return Number(String(value));
  }
  if (Array.isArray(value)) {
    return value.map(approximate);
  }
  return isRecord(value)
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, approximate(item)]))
    : value;
}

function describe({ instancePath, keyword, params, message }: ErrorObject): string {
  const path = instancePath.slice(1).replaceAll("/", ".");
  const within = (name: unknown): string => (path ? `${path}.${name}` : String(name));
  switch (keyword) {
    case "required":
      return `${within(params.missingProperty)} is required`;
    case "additionalProperties":
      return `there is no ${within(params.additionalProperty)}`;
    case "enum":
      return `${path} must be one of ${JSON.stringify(params.allowedValues).slice(1, -1).slice(0, 500)}`;
    default:
      return `${path} ${message}`;
  }
}

/** A body that may be left out still needs its required fields once any field is given. */
function checkOptionalBody({ body }: Endpoint, args: JsonObject): void {
  if (!body || body.argument) {
    return;
  }
  const { properties, required } = objectOf(body.schema);
  const isGiven = (name: unknown): boolean => Object.hasOwn(args, String(name));
  const missing = listOf(required).find((name) => !isGiven(name));
  if (missing !== undefined && Object.keys(objectOf(properties)).some(isGiven)) {
    throw invalidArguments(`${missing} is required`);
  }
}
