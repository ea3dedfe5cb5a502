import { peerAt } from "../net/client.js";
import type { RegistryClient } from "../net/registry-client.js";
import { EventReader, isEventStream } from "../net/sse.js";
import { type JsonObject, readJson } from "../protocol/json.js";
import type { ListedTool } from "../protocol/listing.js";

type ToolList = { result?: { tools?: { name: string; inputSchema?: JsonObject }[] } } | undefined;

/** A tool's input schema. MCP Mesh's registry does not list it, so then the agent is asked. */
export async function inputSchemaOf(
  { http }: RegistryClient,
  { agent, tool }: ListedTool,
): Promise<JsonObject | undefined> {
  if (tool.input_schema || !agent.endpoint.startsWith("http")) {
    return tool.input_schema;
  }
  const headers = { "content-type": "application/json", accept: "application/json, text/event-stream" };
  const request = { method: "POST", path: "/mcp", headers, body: '{"jsonrpc":"2.0","id":1,"method":"tools/list"}' };
  const response = await http
    .request(peerAt(agent.endpoint, agent.identity), request, { timeoutMs: 3000 })
    .catch(() => undefined);
  let text = response?.text ?? "";
  if (response && isEventStream(response.headers)) {
    new EventReader(({ data }) => {
      text = data;
    }).write(Buffer.from(text));
  }
  return (readJson(text).value as ToolList)?.result?.tools?.find(({ name }) => name === tool.function_name)
    ?.inputSchema;
}
