import type { JsonObject } from "../protocol/json.js";
import type { A2AConfig } from "./a2a/consumer/types.js";
import type { AgentOptions } from "./agent-options.js";
import { readAgentConfig } from "./config.js";
import { LlmTool, llmProvider, llmTool } from "./llm/facade.js";
import type { LlmProviderDefinition, LlmToolDefinition, UncheckedArgs } from "./llm/types.js";
import { MeshMember } from "./member.js";
import { parseDefinition } from "./offerings/definition-checks.js";
import type { Dependency, PromptDefinition, ResourceDefinition, ToolDefinition } from "./offerings/definitions.js";
import { addTool } from "./tools.js";

/** An agent, as `mesh()` returns it. Tools may be added and removed while it runs. */
export class MeshAgent extends MeshMember {
  /** @internal */
  constructor(options: AgentOptions) {
    super(readAgentConfig(options, process.env));
  }

  /** Its base URL once it has started. MCP is served at `/mcp` below it. */
  get url(): string | undefined {
    return this.runtime.server.url;
  }

  addTool<
    Args = JsonObject,
    const Dependencies extends readonly Dependency[] = [],
    Remote extends A2AConfig | undefined = undefined,
  >(tool: ToolDefinition<Args, Dependencies, Remote> | LlmTool): this {
    if (tool instanceof LlmTool) {
      tool.addTo(this.runtime);
    } else {
      addTool(this.runtime, tool);
    }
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
    this.runtime.add("resource", parseDefinition("resource", resource));
    return this;
  }

  addPrompt<Args = JsonObject, const Dependencies extends readonly Dependency[] = []>(
    prompt: PromptDefinition<Args, Dependencies>,
  ): this {
    this.runtime.add("prompt", parseDefinition("prompt", prompt));
    return this;
  }

  /** Takes a tool, resource or prompt out of the mesh. Returns whether there was one of this name. */
  remove(name: string): boolean {
    return this.runtime.remove(name);
  }

  /** Tells the MCP clients that subscribe to a resource that it has changed. */
  resourceUpdated(uri: string): void {
    this.runtime.server.resourceUpdated(uri);
  }
}
