// Tools as other people's servers list them. A strict client refuses a whole list for one flaw, so flaws are mended.
import { ExactNumber } from "./exact-number.js";
import { asText, checkDepth, isObject, type JsonObject } from "./json.js";
import { LIMITS } from "./limits.js";

/** A tool as an MCP server lists it. It keeps the fields that we do not know. */
export interface ListedTool extends JsonObject {
  name: string;
  title?: string;
  description?: string;
  inputSchema: JsonObject;
  outputSchema?: JsonObject;
  annotations?: JsonObject;
}

/** A tool stands two levels down in a registration, and its annotations one further. */
const MAX_DEPTH = LIMITS.registrationDepth - 3;
const TASK_SUPPORT: unknown[] = [undefined, "forbidden", "optional", "required"];
const HINTS = ["readOnlyHint", "destructiveHint", "idempotentHint", "openWorldHint"];

const isString = (value: unknown): boolean => typeof value === "string";

function isIcon(icon: unknown): boolean {
  const { src, mimeType = "", sizes = [], theme = "light" } = isObject(icon) ? icon : {};
  const hasSizes = Array.isArray(sizes) && sizes.every(isString);
  return isString(src) && isString(mimeType) && hasSizes && (theme === "light" || theme === "dark");
}

/** The optional fields of a tool, resource, template or prompt, and what each must be. */
const OPTIONAL_FIELDS: Record<string, (value: unknown) => boolean> = {
  title: isString,
  description: isString,
  mimeType: isString,
  size: (size) => typeof size === "number" || size instanceof ExactNumber,
  required: (required) => typeof required === "boolean",
  annotations: isObject,
  arguments: Array.isArray,
  outputSchema: isObject,
  _meta: isObject,
  icons: (icons) => Array.isArray(icons) && icons.every(isIcon),
  execution: (execution) => isObject(execution) && TASK_SUPPORT.includes(execution.taskSupport),
};

/** An entry of a list without its optional fields that are null or of the wrong type. */
export function withoutFlawedFields(entry: JsonObject): JsonObject {
  const isSound = ([key, value]: [string, unknown]): boolean =>
    !Object.hasOwn(OPTIONAL_FIELDS, key) || OPTIONAL_FIELDS[key]?.(value) === true;
  return Object.fromEntries(Object.entries(entry).filter(isSound));
}

/** The tool in a form that every client accepts and that means the same, or the reason why it cannot be used. */
export function readListedTool(listed: unknown): ListedTool | string {
  if (!isObject(listed) || typeof listed.name !== "string" || listed.name === "") {
    return "it has no name";
  }
  const { excess } = checkDepth(listed, MAX_DEPTH);
  if (excess) {
    return `it ${excess}`;
  }
  const tool = withoutFlawedFields(listed) as ListedTool;
  if (isObject(tool.execution) && tool.execution.taskSupport === "required") {
    return "it runs only as an MCP task, and tasks are not relayed";
  }

  const input = listed.inputSchema === true ? {} : (listed.inputSchema ?? {});
  if (!isObject(input) || !allowsObjects(input)) {
    return `its inputSchema does not describe an object, but ${asText(isObject(input) ? input.type : input)}`;
  }
  tool.inputSchema = objectSchema(input);
  // MCP 2026-07-28 allows any type of output.
  if (tool.outputSchema && allowsObjects(tool.outputSchema)) {
    tool.outputSchema = objectSchema(tool.outputSchema);
  }
  if (tool.annotations) {
    tool.annotations = withoutFlawedHints(tool.annotations);
  }
  return tool;
}

/** Whether a tool is only for the page of an MCP app to call, and not for a model to see. */
export function isOnlyForApps({ _meta }: JsonObject): boolean {
  const visibility = isObject(_meta) && isObject(_meta.ui) ? _meta.ui.visibility : undefined;
  return Array.isArray(visibility) && !visibility.includes("model");
}

function allowsObjects({ type }: JsonObject): boolean {
  return type === undefined || type === null || [type].flat().some((each) => asText(each).toLowerCase() === "object");
}

function objectSchema(schema: JsonObject): JsonObject {
  const mended: JsonObject = { ...schema, type: "object" };
  const { properties, required } = schema;
  if (isObject(properties)) {
    mended.properties = Object.fromEntries(Object.entries(properties).map(([name, each]) => [name, subschema(each)]));
  } else {
    // PHP writes an empty object as [].
    delete mended.properties;
  }
  if (Array.isArray(required)) {
    mended.required = required.filter(isString);
  } else {
    delete mended.required;
  }
  return mended;
}

/** `true` and `false` are schemas too, but not to every client. */
function subschema(schema: unknown): JsonObject {
  if (isObject(schema)) {
    return schema;
  }
  return schema === false ? { not: {} } : {};
}

function withoutFlawedHints(annotations: JsonObject): JsonObject {
  const isSound = ([key, value]: [string, unknown]): boolean =>
    HINTS.includes(key) ? typeof value === "boolean" : key !== "title" || isString(value);
  return Object.fromEntries(Object.entries(annotations).filter(isSound));
}
