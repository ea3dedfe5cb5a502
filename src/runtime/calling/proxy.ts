import type { Progress } from "../../net/tool-call.js";
import { MeshError } from "../../protocol/errors.js";
import { type HeaderMap, isValidHeader } from "../../protocol/headers.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import type { ContentItem, ResourceContents } from "../../protocol/results.js";
import { Dispatch, type Order } from "./dispatch.js";
import type { Slot } from "./slot.js";
import { streamCall } from "./stream.js";

// biome-ignore lint/suspicious/noExplicitAny: another process decides a result's shape, and `unknown` would force a cast at every use
type Remote = any;

export interface CallOptions {
  /** Sent with this call, on top of the propagated ones. */
  headers?: HeaderMap;
  /** Seconds, in place of the dependency's timeout. */
  timeout?: number;
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

/** The arguments may be left out only if none of them is required. */
type CallParameters<Args> =
  Record<never, never> extends Args ? [args?: Args, options?: CallOptions] : [args: Args, options?: CallOptions];

/** An entry of an MCP list, with whatever else the provider says of it. */
export type Listed<Fields> = Fields & { name: string; description?: string } & JsonObject;

/** An injected dependency. It always goes to the providers that the mesh names now, so it may be kept. */
export interface McpMeshTool<Args = JsonObject, Result = Remote> {
  (...call: CallParameters<Args>): Promise<Result>;
  /** The same as calling it. */
  invoke(...call: CallParameters<Args>): Promise<Result>;
  /** Calls any tool of the providing agent. */
  callTool(name: string, args?: JsonObject, options?: CallOptions): Promise<Remote>;
  /** The chunks of a streaming tool. Leaving the loop early stops the tool. */
  stream(...call: CallParameters<Args>): AsyncGenerator<Remote, void>;

  /** Calls with the same session go to the same replica. */
  createSession(): Promise<string>;
  callWithSession(sessionId: string, args?: Args, options?: CallOptions & { tool?: string }): Promise<Result>;
  closeSession(sessionId: string): Promise<void>;

  listTools(): Promise<Listed<{ inputSchema: JsonObject }>[]>;
  listResources(): Promise<Listed<{ uri: string }>[]>;
  readResource(uri: string): Promise<ResourceContents[]>;
  listPrompts(): Promise<Listed<{ arguments?: { name: string; required?: boolean }[] }>[]>;
  getPrompt(
    name: string,
    args?: Record<string, string>,
  ): Promise<{ role: "user" | "assistant"; content: ContentItem }[]>;

  readonly capability: string;
  /** Whether it has a provider now. */
  readonly isAvailable: boolean;
  /** The best provider's URL and tool, or "" while there is none. */
  readonly endpoint: string;
  readonly functionName: string;
}

export function createProxy(slot: Slot): McpMeshTool {
  const send = (args: unknown, options: Omit<Order, "args"> | undefined): Promise<unknown> => {
    const order = toOrder(slot, args, options);
    return order instanceof MeshError ? Promise.reject(order) : new Dispatch(slot, order).run();
  };
  const invoke = (args?: JsonObject, options?: CallOptions): Promise<unknown> => send(args, options);
  const mcp = (): Promise<typeof import("./mcp-client.js")> => import("./mcp-client.js");

  const members: Omit<McpMeshTool, never> = {
    invoke: (args, options) => send(args, options),
    callTool: (tool, args, options) => send(args, { ...options, tool }),
    stream(args, options) {
      const order = toOrder(slot, args, options);
      if (order instanceof MeshError) throw order;
      return streamCall(slot, order);
    },

    createSession: async () => slot.dialer.sessions.create(),
    callWithSession: (sessionId, args, options) => send(args, { ...options, sessionId }),
    closeSession: async (sessionId) => slot.dialer.sessions.close(sessionId),

    listTools: async () => (await mcp()).listTools(slot),
    listResources: async () => (await mcp()).listResources(slot),
    readResource: async (uri) => (await mcp()).readResource(slot, uri),
    listPrompts: async () => (await mcp()).listPrompts(slot),
    getPrompt: async (name, args) => (await mcp()).getPrompt(slot, name, args),

    capability: slot.spec.capability,
    get isAvailable() {
      return slot.connected;
    },
    get endpoint() {
      return slot.routes[0]?.provider.endpoint ?? "";
    },
    get functionName() {
      return slot.routes[0]?.provider.function_name ?? "";
    },
  };
  return Object.defineProperties(invoke, Object.getOwnPropertyDescriptors(members)) as McpMeshTool;
}

function toOrder(slot: Slot, given: unknown, options: Omit<Order, "args"> | undefined): Order | MeshError {
  const refuse = (problem: string): MeshError =>
    new MeshError(`Cannot call "${slot.spec.capability}": ${problem}.`, { code: "INVALID_INPUT" });
  const args = given ?? {};
  if (!isObject(args)) return refuse("arguments must be one object, such as { city }");
  if (!options) return { args };

  const { timeout = 1, headers = {} } = options;
  if (!(timeout > 0 && timeout <= LIMITS.seconds)) return refuse("timeout must be a positive number of seconds");
  const [invalid] = Object.entries(headers).find(([name, value]) => !isValidHeader(name, value)) ?? [];
  return invalid === undefined ? { ...options, args } : refuse(`the header "${invalid}" is not valid HTTP`);
}
