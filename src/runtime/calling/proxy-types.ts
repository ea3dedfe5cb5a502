import type { HeaderMap } from "../../protocol/headers.js";
import type { JsonObject } from "../../protocol/json.js";
import type { ContentItem, Progress, ResourceContents } from "../../protocol/results.js";

// biome-ignore lint/suspicious/noExplicitAny: another process decides a result's shape, and `unknown` would force a cast at every use
export type Remote = any;

export interface CallOptions {
  /** Sent with this call, on top of the propagated ones. Default: none. */
  headers?: HeaderMap;
  /** Seconds for each attempt. Default: the dependency's `timeout`. */
  timeout?: number;
  /** Cancels the call, and tells the provider to stop. Default: none, but the call being served cancels it too. */
  signal?: AbortSignal;
  /** Is given the tool's progress reports. Default: the tool is not asked for any. */
  onProgress?: (progress: Progress) => void;
}

/** The arguments may be left out only if none of them is required. */
type CallParameters<Args> =
  Record<never, never> extends Args ? [args?: Args, options?: CallOptions] : [args: Args, options?: CallOptions];

/** An entry of an MCP list, with whatever else the provider says of it. */
export type Listed<Fields> = Fields & { name: string; description?: string } & JsonObject;

/** An injected dependency. It always goes to the providers that the mesh names now, so it may be kept. */
export interface McpMeshTool<Args = JsonObject, Result = Remote, Structured = Remote> {
  (...call: CallParameters<Args>): Promise<Result>;
  /** The same as calling it. */
  invoke(...call: CallParameters<Args>): Promise<Result>;
  /** Calls it, and gives the result's `structuredContent` in place of what its text says. */
  structured(...call: CallParameters<Args>): Promise<Structured>;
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
