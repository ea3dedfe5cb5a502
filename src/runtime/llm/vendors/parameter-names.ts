import { isObject, type JsonObject, readJson } from "../../../protocol/json.js";
import type { Model, ToolCall } from "../chat.js";
import { digest } from "../tool-names.js";
import { type Dialect, partsOf, toolParameters } from "./schemas.js";

const LEGAL_FOR_CLAUDE = /^[\w.-]{1,64}$/;
const LEGAL_FOR_GEMINI = /^[a-zA-Z_]\w{0,63}$/;
/** A string of JSON, and the colon that makes it a key. */
const STRING = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?/g;

/** Shows a model another name for a parameter such as `$top` or `ids[]`, and gives its calls the real one back. */
export function withLegalParameters(model: Model, dialect: Dialect, name: string): Model {
  // The rules also hold behind a compatible server.
  const isGemini = dialect === "gemini" || name.includes("gemini");
  if (!isGemini && dialect !== "anthropic" && !name.includes("claude")) {
    return model;
  }
  const legal = isGemini ? LEGAL_FOR_GEMINI : LEGAL_FOR_CLAUDE;
  return async function* (turn) {
    const schemas = turn.tools.map((tool) => toolParameters(tool.function.parameters, dialect));
    const objects = schemas.flatMap(withAllParts);
    const illegal = objects.flatMap(fieldsOf).filter((field) => !legal.test(field));
    if (illegal.length === 0) {
      return yield* model(turn);
    }

    const toLegal = new Map(illegal.map((field) => [field, legalNameFor(field)]));
    const toReal = new Map([...toLegal].map(([real, shown]) => [shown, real]));
    for (const object of objects) {
      renameFields(object, toLegal);
    }
    const reply = yield* model({
      ...turn,
      tools: turn.tools.map((tool, n) => ({ ...tool, function: { ...tool.function, parameters: schemas[n] } })),
      messages: turn.messages.map((message) => ({
        ...message,
        tool_calls: message.tool_calls?.map((call) => withKeys(call, toLegal)),
      })),
    });
    return { ...reply, tool_calls: reply.tool_calls?.map((call) => withKeys(call, toReal)) };
  };
}

function legalNameFor(field: string): string {
  return `${field.replace(/\W|^(?=\d)/g, "_").slice(0, 55)}_${digest(field)}`;
}

function withAllParts(schema: JsonObject): JsonObject[] {
  return [schema, ...partsOf(schema).flatMap(withAllParts)];
}

function fieldsOf({ properties }: JsonObject): string[] {
  return Object.keys(properties ?? {});
}

function renameFields(schema: JsonObject, names: Map<string, string>): void {
  const { properties, required } = schema;
  if (isObject(properties)) {
    const fields = Object.entries(properties).map(([name, field]) => [names.get(name) ?? name, field]);
    schema.properties = Object.fromEntries(fields);
  }
  if (Array.isArray(required)) {
    schema.required = required.map((name) => names.get(name) ?? name);
  }
}

/** It works on the text, so that every number stays as the model wrote it. */
function withKeys(call: ToolCall, names: Map<string, string>): ToolCall {
  const text = call.function.arguments.replace(STRING, (whole, key: string, colon: string | undefined) => {
    const name = colon && names.get(String(readJson(key).value));
    return name === undefined ? whole : JSON.stringify(name) + colon;
  });
  return { ...call, function: { ...call.function, arguments: text } };
}
