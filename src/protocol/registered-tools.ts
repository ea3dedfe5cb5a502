// How another server's tool passes through the registry to a gateway, whole.
import { readExactJson, writeJson } from "./exact-json.js";
import { isObject, type JsonObject } from "./json.js";
import { isOnlyForApps, type ListedTool } from "./listed-tools.js";
import type { ResolvedLlmTool } from "./wiring.js";

/** The registry reads JSON as JavaScript does. A bound such as 2^63 - 1 serves its purposes when rounded. */
export function withNearestNumbers(value: JsonObject): JsonObject {
  return JSON.parse(writeJson(value));
}

/** What a registration has no field for goes into `kwargs`. It goes as text, which keeps its numbers. */
export function listedAsKwargs(tool: ListedTool): JsonObject {
  const { name: _, title, description, annotations, inputSchema, outputSchema, ...others } = tool;
  for (const [key, value] of Object.entries({ annotations, inputSchema, outputSchema })) {
    if (value && writeJson(value) !== JSON.stringify(value)) {
      others[key] = value;
    }
  }
  if (description === "") {
    others.description = description;
  }
  return {
    listed: writeJson(others),
    ...(title !== undefined && { title }),
    ...(annotations && { annotations: withNearestNumbers(annotations) }),
    ...(isOnlyForApps(tool) && { only_for_apps: true }),
  };
}

/** A tool of the mesh as its server lists it. What any agent has registered may be flawed. */
export function listedFrom({ name, description, inputSchema, outputSchema, kwargs = {} }: ResolvedLlmTool): JsonObject {
  const { title, annotations, listed } = kwargs;
  const others = typeof listed === "string" ? readExactJson(listed).value : undefined;
  if (isObject(others)) {
    return { title, description: description || undefined, inputSchema, outputSchema, annotations, ...others, name };
  }
  // MCP Mesh's agents register the schema of a value that they send wrapped in an object, or only as text.
  const output = outputSchema?.type === "object" ? outputSchema : undefined;
  return { name, title, description, inputSchema, outputSchema: output, annotations };
}
