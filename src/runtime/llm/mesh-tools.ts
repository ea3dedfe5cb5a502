import { isObject } from "../../protocol/json.js";
import type { Outbound } from "../calling/outbound.js";
import type { SelectedTool, ToolSet } from "../offerings/tool-set.js";
import type { Tool } from "./conversation.js";
import type { MeshLlmAgent } from "./types.js";

/** What a filter selects, less the mesh's internal tools unless the filter names their capability. */
export function offeredTools(set: ToolSet | undefined): SelectedTool[] {
  if (!set) {
    return [];
  }
  const named = set.filter.selectors.map(({ capability }) => capability);
  return set.tools.filter((tool) => !isInternal(tool) || named.includes(tool.info.capability));
}

/** A provider's chat tool, or one of MCP Mesh's job controls. */
function isInternal({ info: { name, kwargs, inputSchema } }: SelectedTool): boolean {
  const fields = inputSchema?.properties;
  return name.startsWith("__mesh_") || (kwargs?.vendor !== undefined && isObject(fields) && "request" in fields);
}

export function summaryOf({ info: { name, description, capability } }: SelectedTool): MeshLlmAgent["tools"][number] {
  return { name, description, capability };
}

export function asTool(
  { info: { name, description, inputSchema: parameters }, binding }: SelectedTool,
  outbound: Outbound,
): Tool {
  return {
    spec: { type: "function", function: { name, description, parameters } },
    run: (request) => outbound.call(binding, request),
  };
}
