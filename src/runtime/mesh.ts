import { MeshError } from "../protocol/errors.js";
import type { HeaderMap } from "../protocol/headers.js";
import type { ContentItem, MultiContent } from "../protocol/results.js";
import { mount } from "./a2a/producer/mount.js";
import { MeshAgent } from "./agent.js";
import type { AgentOptions } from "./agent-options.js";
import { currentCall } from "./call.js";
import type { CallContext } from "./context.js";
import { llmProvider, llmTool } from "./llm/facade.js";
import type { ToolDefinition } from "./offerings/definitions.js";
import { type AppOptions, MeshApp } from "./web/app.js";
import { sseStream } from "./web/event-stream.js";
import { expressRoute } from "./web/express.js";
import { honoRoute } from "./web/hono.js";

/** Creates an agent. Unless `autoRun` is false, it starts by itself once the file has run. */
export function mesh(options: AgentOptions): MeshAgent;
/** MCP Mesh's form. The agent serves MCP itself; tools added to `server` from here on are added to the agent. */
export function mesh(server: object, options: AgentOptions): MeshAgent;
export function mesh(first: object, second?: AgentOptions): MeshAgent {
  const agent = new MeshAgent(second ?? (first as AgentOptions));
  if (second) {
    Object.assign(first, { addTool: (tool: ToolDefinition) => agent.addTool(tool) });
  }
  return agent;
}

/** The call that the running code serves. */
mesh.context = (): CallContext => {
  const call = currentCall.getStore();
  if (call) {
    return call;
  }
  throw new MeshError("mesh.context() was used outside a call.", {
    code: "NO_CONTEXT",
    hint: "Use it in `execute`, or in code that `execute` calls.",
  });
};

/** A result of several parts, or of other parts than text. A string stands for a text part. */
mesh.content = (...parts: (string | ContentItem)[]): MultiContent => ({
  type: "multi_content",
  content: parts.map((part) => (typeof part === "string" ? { type: "text", text: part } : part)),
});

/** Names and configures the member that a web app's routes belong to. The app does its own listening. */
mesh.app = (options: AppOptions): MeshApp => new MeshApp(options);
mesh.route = expressRoute;
mesh.honoRoute = honoRoute;
mesh.sseStream = sseStream;
mesh.a2a = { mount };
/** MCP Mesh's forms of `addLlmTool` and `addLlmProvider`. Each returns a tool for `addTool`. */
mesh.llm = llmTool;
mesh.llmProvider = llmProvider;

/** The current call's headers that MCP_MESH_PROPAGATE_HEADERS lets through, with names in lower case. */
export function getCurrentPropagatedHeaders(): HeaderMap {
  return { ...currentCall.getStore()?.propagated };
}
