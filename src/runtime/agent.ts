import type { JsonObject } from "../protocol/json.js";
import { parseTool } from "./a2a/consumer/bridge.js";
import type { A2AConfig } from "./a2a/consumer/types.js";
import { autorun } from "./autorun.js";
import { type AgentOptions, readAgentConfig } from "./config.js";
import { type OfferingKind, parseDefinition } from "./definition-checks.js";
import type { Dependency, PromptDefinition, ResourceDefinition, ToolDefinition } from "./definitions.js";
import { Lifecycle } from "./lifecycle.js";
import { LlmTool, llmProvider, llmTool } from "./llm/facade.js";
import type { LlmProviderDefinition, LlmToolDefinition, UncheckedArgs } from "./llm/types.js";

/** An agent, as `mesh()` returns it. Tools may be added and removed while it runs. */
export class MeshAgent {
  /** @internal */
  readonly lifecycle: Lifecycle;

  /** @internal */
  constructor(options: AgentOptions) {
    this.lifecycle = new Lifecycle(readAgentConfig(options, process.env));
    if (this.lifecycle.config.autoRun) void autorun.schedule(this);
  }

  /** The name, with a suffix that tells replicas apart. */
  get id(): string {
    return this.lifecycle.config.id;
  }

  get name(): string {
    return this.lifecycle.config.name;
  }

  /** Its base URL once it has started. MCP is served at `/mcp` below it. */
  get url(): string | undefined {
    return this.lifecycle.url;
  }

  addTool<
    Args = JsonObject,
    const Dependencies extends readonly Dependency[] = [],
    Peer extends A2AConfig | undefined = undefined,
  >(tool: ToolDefinition<Args, Dependencies, Peer> | LlmTool): this {
    if (tool instanceof LlmTool) tool.addTo(this.lifecycle);
    else this.lifecycle.add("tool", parseTool(this.lifecycle, tool));
    return this;
  }

  /** A tool that is injected with a model, which may call the mesh's tools in turn. */
  addLlmTool<
    Args = UncheckedArgs,
    Returns = string,
    Answer = Returns,
    const Dependencies extends readonly Dependency[] = [],
  >(tool: LlmToolDefinition<Args, Returns, Answer, Dependencies>): this {
    return this.addTool(llmTool(tool));
  }

  /** Offers a vendor's model to the mesh. Only this agent needs the vendor's key. */
  addLlmProvider(provider: LlmProviderDefinition): this {
    return this.addTool(llmProvider(provider));
  }

  addResource<const Uri extends string, const Dependencies extends readonly Dependency[] = []>(
    resource: ResourceDefinition<Uri, Dependencies>,
  ): this {
    return this.#add("resource", resource);
  }

  addPrompt<Args = JsonObject, const Dependencies extends readonly Dependency[] = []>(
    prompt: PromptDefinition<Args, Dependencies>,
  ): this {
    return this.#add("prompt", prompt);
  }

  /** Takes a tool, resource or prompt out of the mesh. Returns whether there was one of this name. */
  remove(name: string): boolean {
    return this.lifecycle.catalog.remove(name);
  }

  /** Tells the MCP clients that subscribe to a resource that it has changed. */
  resourceUpdated(uri: string): void {
    this.lifecycle.server.resourceUpdated(uri);
  }

  /** Resolves when the agent listens and has tried the registry once. If that is down, it joins later. */
  start(): Promise<void> {
    // Under `meshctl start`, a stop signal must reach agents that were started by hand too.
    if (autorun.loading) autorun.track(this);
    return this.lifecycle.start();
  }

  /** Leaves the mesh, lets calls under way finish, and closes. A stopped agent cannot be started again. */
  async stop(): Promise<void> {
    await this.lifecycle.stop();
    autorun.forget(this);
  }

  #add(kind: OfferingKind, definition: unknown): this {
    this.lifecycle.add(kind, parseDefinition(kind, definition));
    return this;
  }
}
