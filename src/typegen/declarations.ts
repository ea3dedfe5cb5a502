import { asText, isObject, type JsonObject } from "../protocol/json.js";
import { type AgentEntry, type CapabilityEntry, toolsOf } from "../protocol/listing.js";
import { docComment, intersection, propertyName, schemaToType, union } from "./schema-to-type.js";

export const MARK = "// Written by `meshctl types`";
const HEAD = `${MARK} from the running mesh. Run that again rather than editing this file.
import "meshctl";

declare module "meshctl" {
  interface Capabilities {
`;
const MARGIN = "      ";

/** A declaration file for the capabilities that these agents offer. The same mesh always gives the same text. */
export function declareCapabilities(agents: readonly AgentEntry[]): { text: string; capabilities: string[] } {
  const tools = agents
    .flatMap(toolsOf)
    .map(({ tool }) => tool)
    .filter(({ name }) => name && !name.startsWith("__mesh_"));
  const providers = new Map(tools.map(({ name }): [string, CapabilityEntry[]] => [name, []]));
  for (const tool of tools) {
    providers.get(tool.name)?.push(tool);
  }
  const capabilities = [...providers.keys()].sort();
  const entries = capabilities.map((capability) => declare(capability, providers.get(capability) ?? []));
  return { text: `${HEAD}${entries.join("")}  }\n}\n`, capabilities };
}

/** A call may go to any provider, so its arguments must suit them all, and its result may be any of theirs. */
function declare(capability: string, providers: CapabilityEntry[]): string {
  const args = intersection(
    providers.map(({ input_schema = { type: "object" } }) => schemaToType(input_schema, MARGIN)).sort(),
  );
  const field = (name: string, types: (string | undefined)[]): string =>
    types.includes(undefined) ? "" : `${MARGIN}${name}: ${union((types as string[]).sort())};\n`;
  const structured = providers.map(({ output_schema }) => output_schema && schemaToType(output_schema, MARGIN));
  const result = field("result", providers.map(plainType)) + field("structured", structured);
  const [description] = providers
    .map((provider) => provider.description)
    .filter(Boolean)
    .sort();
  return `${docComment(description, "    ")}    ${propertyName(capability)}: {\n${MARGIN}args: ${args};\n${result}    };\n`;
}

/** What a plain call gives. Undefined if the tool declares nothing. */
function plainType({ output_schema: schema, free_text }: CapabilityEntry): string | undefined {
  if (!schema) {
    return undefined;
  }
  const fields = Object.values(isObject(schema.properties) ? schema.properties : {});
  const only = fields.length === 1 && isObject(fields[0]) ? fields[0] : undefined;
  if (only && isWrapper(schema, free_text)) {
    return schemaToType({ ...only, $defs: schema.$defs }, MARGIN);
  }
  const whole = schemaToType(schema, MARGIN);
  if (!free_text || schema.type === "string") {
    return whole;
  }
  // Another server's text is its own affair. With one string to tell, it sends that string or the object as JSON.
  return only?.type === "string" ? union(["string", whole]) : "unknown";
}

/** A result that is no object is published inside one. FastMCP marks that, and so do we. */
function isWrapper(schema: JsonObject, isForeign = false): boolean {
  const { properties, title, required, "x-fastmcp-wrap-result": isMarked } = schema;
  if (!isObject(properties) || !("result" in properties)) {
    return false;
  }
  // Python's official SDK titles it after its tool or, from version 2 on, not at all. A model of the user's has a title.
  const isBare = Object.keys(schema).every((key) => ["type", "properties", "required", "$defs"].includes(key));
  return Boolean(isMarked) || (isForeign && Array.isArray(required) && (isBare || /Output$/.test(asText(title))));
}
