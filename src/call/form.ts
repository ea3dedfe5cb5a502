// The fields of an elicitation's form, as a person fills them in with lines of text.
import { ExactNumber, readExactJson } from "../protocol/exact-json.js";
import { asText, isObject, type JsonObject } from "../protocol/json.js";

export interface Field {
  name: string;
  /** What to show before the cursor. */
  prompt: string;
  /** Lines to show before that. */
  help: string[];
  /** The value of a line that was typed, or what is wrong with it. The value is undefined for a field left out. */
  read(line: string): { value: unknown } | { problem: string };
}

interface Choice {
  value: unknown;
  label: string;
}

export function fieldsOf(schema: unknown): Field[] {
  const { properties, required } = isObject(schema) ? schema : {};
  return Object.entries(isObject(properties) ? properties : {}).map(([name, property]) =>
    fieldOf(name, isObject(property) ? property : {}, Array.isArray(required) && required.includes(name)),
  );
}

function fieldOf(name: string, schema: JsonObject, isRequired: boolean): Field {
  const isList = schema.type === "array";
  const itemSchema = isList && isObject(schema.items) ? schema.items : schema;
  const choices = choicesOf(itemSchema);
  const notes = [
    schema.type === "boolean" && "y or n",
    isList && "separated by commas",
    schema.default === undefined ? !isRequired && "optional" : `default ${asText(schema.default)}`,
  ].filter(Boolean);
  const listed = choices.map(({ label }, position) => `  ${position + 1}. ${label}`);
  return {
    name,
    prompt: `${asText(schema.title ?? name)}${notes.length > 0 ? ` (${notes.join(", ")})` : ""}: `,
    help: typeof schema.description === "string" ? [schema.description, ...listed] : listed,
    read(line) {
      if (line.trim() === "") {
        return schema.default === undefined && isRequired ? { problem: "It is required." } : { value: schema.default };
      }
      try {
        const readItem = (text: string): unknown => readValue(text.trim(), itemSchema, choices);
        const value = isList ? line.split(",").map(readItem) : readItem(line);
        if (Array.isArray(value)) {
          checkBounds(value.length, schema.minItems, schema.maxItems, " choices");
        }
        return { value };
      } catch (error) {
        return { problem: (error as Error).message };
      }
    },
  };
}

function choicesOf({ enum: values, enumNames, oneOf, anyOf = oneOf }: JsonObject): Choice[] {
  if (Array.isArray(values)) {
    return values.map((value, position) => ({
      value,
      label: asText((Array.isArray(enumNames) && enumNames[position]) || value),
    }));
  }
  const titled = Array.isArray(anyOf) ? anyOf.filter(isObject).filter((each) => "const" in each) : [];
  return titled.map((each) => ({ value: each.const, label: asText(each.title ?? each.const) }));
}

function readValue(text: string, schema: JsonObject, choices: Choice[]): unknown {
  if (choices.length > 0) {
    const chosen =
      choices.find(({ value, label }) => asText(value) === text || label === text) ?? choices[Number(text) - 1];
    return chosen ? chosen.value : fail(`Type a number from 1 to ${choices.length}.`);
  }
  if (schema.type === "boolean") {
    return /^(y|yes|true)$/i.test(text) || (/^(n|no|false)$/i.test(text) ? false : fail("Type y or n."));
  }
  if (schema.type === "number" || schema.type === "integer") {
    const { value } = readExactJson(text);
    const isNumber = typeof value === "number" || value instanceof ExactNumber;
    if (!isNumber || (schema.type === "integer" && !/^-?\d+$/.test(text))) {
      fail(schema.type === "integer" ? "Type a whole number." : "Type a number.");
    }
    checkBounds(Number(text), schema.minimum, schema.maximum, "");
    return value;
  }
  checkBounds([...text].length, schema.minLength, schema.maxLength, " characters");
  return text;
}

function checkBounds(amount: number, least: unknown, most: unknown, unit: string): void {
  if (typeof least === "number" && amount < least) {
    fail(`The least is ${least}${unit}.`);
  }
  if (typeof most === "number" && amount > most) {
    fail(`The most is ${most}${unit}.`);
  }
}

function fail(problem: string): never {
  throw new Error(problem);
}
