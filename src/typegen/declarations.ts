import { isObject, type JsonObject } from "../protocol/json.js";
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
  const outputs = providers.map(({ output_schema }) => output_schema && schemaToType(unwrapped(output_schema), MARGIN));
  const known = outputs.filter((type) => type !== undefined).sort();
  const result = known.length === outputs.length ? `${MARGIN}result: ${union(known)};\n` : "";
  const [description] = providers
    .map((provider) => provider.description)
    .filter(Boolean)
    .sort();
  return `${docComment(description, "    ")}    ${propertyName(capability)}: {\n${MARGIN}args: ${args};\n${result}    };\n`;
}

/** A result that is no object is published inside one, and reaches its caller bare. */
function unwrapped(schema: JsonObject): JsonObject {
  const { properties, $defs } = schema;
  return schema["x-fastmcp-wrap-result"] && isObject(properties) && isObject(properties.result)
    ? { ...properties.result, $defs }
    : schema;
}
