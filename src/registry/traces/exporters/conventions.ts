// Our spans' attributes under the names of OpenTelemetry's semantic conventions for MCP, models and HTTP.

import { OUTBOUND_OPERATION } from "../../../protocol/span-entries.js";
import type { SpanAttributes } from "../../../protocol/spans.js";
import type { StoredSpan } from "../span.js";

const RENAMED = new Map([
  ["llm_input_tokens", "gen_ai.usage.input_tokens"],
  ["llm_output_tokens", "gen_ai.usage.output_tokens"],
  ["http_status", "http.response.status_code"],
]);

/** The vendors that the conventions spell differently. */
const PROVIDERS = new Map([
  ["gemini", "gcp.gemini"],
  ["google", "gcp.gemini"],
  ["vertex_ai", "gcp.vertex_ai"],
  ["vertex", "gcp.vertex_ai"],
  ["claude", "anthropic"],
  ["gpt", "openai"],
  ["bedrock", "aws.bedrock"],
  ["azure", "azure.ai.openai"],
  ["azure_ai", "azure.ai.inference"],
  ["mistral", "mistral_ai"],
  ["watsonx", "ibm.watsonx.ai"],
  ["xai", "x_ai"],
]);

const MCP_METHOD = /^(tools|resources|prompts)\/(list|read|get)$/;
/** How a route is named unless its options say otherwise. */
const ROUTE = /^([A-Z]+):(\/.*)$/;
const MODELS_TOOL = /^llm_tool (.+)$/;

/** What has no name in the conventions goes under `mesh.`. */
export function conventionalAttributes(span: StoredSpan): SpanAttributes {
  const own = Object.entries(span.attributes ?? {}).map(([name, value]) => [
    RENAMED.get(name) ?? `mesh.${name}`,
    value,
  ]);
  return { ...Object.fromEntries(own), ...ofOperation(span), ...ofModel(span), "error.type": errorType(span) };
}

function ofOperation({ kind, operation, attributes }: StoredSpan): SpanAttributes {
  if (kind === "step") {
    const [, tool] = MODELS_TOOL.exec(operation) ?? [];
    if (tool) {
      return { "gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": tool };
    }
    return operation === "llm_turn" ? { "gen_ai.operation.name": "chat" } : {};
  }
  const [, method, route] = ROUTE.exec(operation) ?? [];
  if (route || attributes?.offering === "route") {
    return { "http.request.method": method === "ALL" ? undefined : method, "http.route": route };
  }
  if (attributes?.offering === "resource") {
    return { "mcp.method.name": "resources/read" };
  }
  if (attributes?.offering === "prompt") {
    return { "mcp.method.name": "prompts/get", "gen_ai.prompt.name": operation };
  }
  if (MCP_METHOD.test(operation)) {
    return { "mcp.method.name": operation };
  }
  return {
    "mcp.method.name": "tools/call",
    "gen_ai.operation.name": "execute_tool",
    "gen_ai.tool.name": operation === OUTBOUND_OPERATION ? undefined : operation,
  };
}

/** We write a model as `vendor/name`, where the conventions have an attribute for each. */
function ofModel({ attributes }: StoredSpan): SpanAttributes {
  const { llm_model: model, llm_provider: vendor } = attributes ?? {};
  const prefix = `${vendor}/`;
  return {
    "gen_ai.provider.name": PROVIDERS.get(String(vendor).toLowerCase()) ?? vendor,
    "gen_ai.request.model": typeof model === "string" && model.startsWith(prefix) ? model.slice(prefix.length) : model,
  };
}

function errorType(span: StoredSpan): string | undefined {
  if (span.error === null) {
    return undefined;
  }
  const { refused, http_status: status } = span.attributes ?? {};
  const isToolsOwn = span.kind === "tool" && ofOperation(span)["mcp.method.name"] === "tools/call";
  return String(refused ?? status ?? (isToolsOwn ? "tool_error" : "_OTHER"));
}
