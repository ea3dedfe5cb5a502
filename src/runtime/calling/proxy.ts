import type { JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import type { Binding } from "./binding.js";
import { cannotCall, checkSendable, type OutboundRequest } from "./dependency-call.js";
import type { McpMethod } from "./mcp-client.js";
import type { Outbound } from "./outbound.js";
import type { CallOptions, McpMeshTool } from "./proxy-types.js";

type Options = CallOptions & Pick<OutboundRequest, "tool" | "sessionId" | "structured">;

/** The function that a dependency is injected as. */
export function createProxy(outbound: Outbound, binding: Binding): McpMeshTool {
  const { capability } = binding.spec;
  const send = (args: unknown, options: Options | undefined): Promise<unknown> => {
    try {
      return outbound.call(binding, toRequest(capability, args, options));
    } catch (error) {
      return Promise.reject(error);
    }
  };
  const ask = async <Answer>(method: McpMethod, args: JsonObject = {}): Promise<Answer> => {
    const { requestOverMcp } = await import("./mcp-client.js");
    const attempt: OutboundRequest["attempt"] = (sending, target) => requestOverMcp(sending, target, method);
    return (await outbound.call(binding, { tool: method, args, readOnly: true, attempt })) as Answer;
  };

  const members: Omit<McpMeshTool, never> = {
    invoke: (args, options) => send(args, options),
    structured: (args, options) => send(args, { ...options, structured: true }),
    callTool: (tool, args, options) => send(args, { ...options, tool }),
    stream: (args, options) => outbound.stream(binding, toRequest(capability, args, options)),

    createSession: async () => outbound.sessions.create(),
    callWithSession: (sessionId, args, options) => send(args, { ...options, sessionId }),
    closeSession: async (sessionId) => outbound.sessions.close(sessionId),

    listTools: () => ask("tools/list"),
    listResources: () => ask("resources/list"),
    readResource: (uri) => ask("resources/read", { uri }),
    listPrompts: () => ask("prompts/list"),
    getPrompt: (name, args) => ask("prompts/get", { name, arguments: args }),

    capability,
    get isAvailable() {
      return binding.connected;
    },
    get endpoint() {
      return binding.targets[0]?.provider.endpoint ?? "";
    },
    get functionName() {
      return binding.targets[0]?.tool ?? "";
    },
  };
  const invoke = (args?: JsonObject, options?: CallOptions): Promise<unknown> => send(args, options);
  return Object.defineProperties(invoke, Object.getOwnPropertyDescriptors(members)) as McpMeshTool;
}

function toRequest(capability: string, given: unknown, options: Options | undefined): OutboundRequest {
  const args = given ?? {};
  checkSendable(capability, args, options?.headers);
  if (!options) {
    return { args };
  }
  const { headers, timeout, signal, onProgress, tool, sessionId, structured } = options;
  if (timeout !== undefined && !(timeout > 0 && timeout <= LIMITS.seconds)) {
    throw cannotCall(capability, "timeout must be a positive number of seconds");
  }
  return { args, headers, timeout, signal, onProgress, tool, sessionId, structured };
}
