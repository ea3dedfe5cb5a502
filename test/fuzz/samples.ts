// Valid inputs that use every field, for the tests to damage.

export const SCHEMA = {
  type: "object",
  description: "A trip.",
  properties: {
    city: { type: ["string", "null"], description: "Where to.", minLength: 1, pattern: "^\\w" },
    stops: { type: "array", items: { $ref: "#/$defs/stop" }, maxItems: 3 },
    pair: { type: "array", prefixItems: [{ const: 1 }, { enum: ["a", 2] }] },
    either: { anyOf: [{ type: "integer" }, { allOf: [{ $ref: "#" }, { required: ["city"] }] }] },
  },
  required: ["city"],
  $defs: { stop: { type: "object", additionalProperties: { $ref: "#/$defs/stop" }, nullable: true } },
};

export const REGISTRATION = {
  agent_id: "planner-1",
  name: "planner",
  agent_type: "mcp_agent",
  runtime: "typescript",
  version: "1.0.0",
  description: "Plans.",
  namespace: "default",
  // With no port, nothing dials the host, whatever becomes of it.
  http_host: "127.0.0.1",
  heartbeat_interval: 5,
  kwargs: { note: 1 },
  surfaces: [{ path: "/plan", skill_id: "plan", name: "Plan", tags: ["a"] }],
  tools: [
    {
      function_name: "forecast",
      capability: "weather",
      version: "2.1.0",
      tags: ["fast"],
      inputSchema: { type: "object", properties: { city: { type: "string" } } },
      outputSchema: { type: "object" },
      kwargs: { timeout: 5, vendor: "none" },
    },
    {
      function_name: "plan",
      capability: "plan",
      dependencies: [{ capability: "weather", tags: ["+fast", ["fast", "b"]], version: ">=2", required: true }],
      llm_provider: { capability: "weather", namespace: "*" },
      llm_filter: { filter: ["weather", { tags: ["fast"] }], filter_mode: "all" },
    },
  ],
};

export const SPANS = {
  agent_id: "planner-1",
  agent_name: "planner",
  runtime: "typescript",
  spans: [
    ["trace", "a", null, "tool", "plan", 1_700_000_000_000, 5, null, { capability: "plan" }],
    ["trace", "b", "a", "attempt", "forecast", 1_700_000_000_001, 2, "failed", { retry_of: "a", attempt: 2 }],
  ],
};

const rpc = (method, params) => ({ jsonrpc: "2.0", id: 1, method, params });

export const mcpRequests = (tool) => [
  rpc("tools/call", { name: tool, arguments: { city: "Porto", session_id: "s" }, _meta: { progressToken: 1 } }),
  rpc("tools/call", { name: tool, arguments: { _mesh_headers: { "x-a": "b" }, _trace_id: "t", _parent_span: "p" } }),
  rpc("initialize", {
    protocolVersion: "2025-06-18",
    capabilities: { sampling: {} },
    clientInfo: { name: "test", version: "1" },
  }),
  rpc("resources/read", { uri: "city://porto" }),
  rpc("prompts/get", { name: "greet", arguments: { city: "Porto" } }),
  rpc("completion/complete", { ref: { type: "ref/prompt", name: "greet" }, argument: { name: "city", value: "P" } }),
  [rpc("tools/list", {}), { jsonrpc: "2.0", method: "notifications/cancelled", params: { requestId: 2 } }],
];

export const MCP_ANSWERS = [
  { result: { content: [{ type: "text", text: "[1]" }], structuredContent: {}, _meta: { fastmcp: {} } } },
  { result: { content: [{ type: "text", text: "no" }], isError: true } },
  { error: { code: -32_000, message: "no" } },
  { method: "notifications/progress", params: { progress: 1, total: 2, message: "half", _meta: {} } },
];

const parts = [
  { type: "text", kind: "text", text: "hi" },
  { type: "file", kind: "file", file: { name: "a", bytes: "AA==" } },
  { type: "data", kind: "data", data: { a: 1 }, metadata: {} },
];
const modernParts = [{ text: "hi" }, { raw: "AA==", filename: "a" }, { data: { a: 1 } }];

export const A2A_REQUESTS = [
  rpc("tasks/send", { id: "t", sessionId: "s", message: { role: "user", parts } }),
  rpc("tasks/sendSubscribe", { message: { parts } }),
  rpc("message/send", { message: { kind: "message", messageId: "m", contextId: "c", role: "user", parts } }),
  rpc("message/stream", { message: { kind: "message", messageId: "m", role: "user", parts } }),
  rpc("SendMessage", { message: { messageId: "m", role: "ROLE_USER", parts: modernParts }, configuration: {} }),
  rpc("tasks/get", { id: "t", historyLength: 1 }),
  rpc("CancelTask", { id: "t" }),
];

export const A2A_ANSWERS = {
  early: { id: "t", status: { state: "completed", message: { parts } }, artifacts: [{ name: "a", parts }] },
  "0.3": {
    kind: "task",
    id: "t",
    contextId: "c",
    status: { state: "completed" },
    artifacts: [{ artifactId: "a", parts }],
  },
  "1.0": {
    task: { id: "t", status: { state: "TASK_STATE_COMPLETED" }, artifacts: [{ artifactId: "a", parts: modernParts }] },
  },
};

export const A2A_CARD = {
  name: "remote",
  url: "/rpc",
  protocolVersion: "0.3.0",
  preferredTransport: "JSONRPC",
  additionalInterfaces: [{ url: "/rest", transport: "HTTP+JSON" }],
  supportedInterfaces: [{ url: "/rpc", protocolBinding: "JSONRPC", protocolVersion: "1.0", tenant: "a" }],
  capabilities: { streaming: true },
  securitySchemes: { a: { type: "http", scheme: "bearer" }, b: { oauth2SecurityScheme: {} } },
  skills: [{ id: "echo", name: "Echo", description: "Echoes.", tags: ["a"] }],
};

const toolCall = { id: "c", type: "function", function: { name: "f", arguments: "{}" } };
export const LLM_REQUEST = {
  messages: [
    { role: "system", content: "Be brief." },
    { role: "user", content: [{ type: "image_url", image_url: { url: "data:image/png;base64,AA==" } }] },
    { role: "assistant", content: null, tool_calls: [toolCall] },
    { role: "tool", tool_call_id: "c", content: "1" },
  ],
  tools: [{ type: "function", function: { name: "f", description: "Does.", parameters: { type: "object" } } }],
  model_params: { max_tokens: 5, stop: "x", output_schema: { type: "object" }, output_type_name: "T" },
};
export const LLM_REPLY = { content: "hi", tool_calls: [toolCall], _mesh_usage: { prompt_tokens: 1, model: "m" } };
