import { isSpecType } from "@modelcontextprotocol/server";
import { UnavailableError } from "../protocol/errors.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import type { WholeResult } from "../protocol/results.js";
import type { Selector } from "../protocol/selector.js";
import type { ResolvedLlmTool } from "../protocol/wiring.js";
import type { Call } from "../runtime/call.js";
import type { Binding } from "../runtime/calling/binding.js";
import type { Host } from "../runtime/host.js";
import { Catalog } from "../runtime/offerings/catalog.js";
import type { Consumer } from "../runtime/offerings/injectable.js";
import { Offering } from "../runtime/offerings/offering.js";
import { type ListedTool, Relay } from "../runtime/offerings/relay.js";
import { ToolSet } from "../runtime/offerings/tool-set.js";
import { publicName } from "./names.js";

const FULL = `A filter has reached its limit of ${LIMITS.toolsPerLlmFilter} providers, replicas included, so tools may be missing. Select them with several narrower --filter flags.`;

/** The tools that a gateway's clients see. It is not the member's own catalog, so the mesh never hears of them. */
export class ExposedTools extends Catalog {
  readonly #host: Host;
  readonly #selected: ToolSet;
  readonly #relay: Relay;
  #bindings = new Map<string, Binding>();
  #problems = new Set<string>();

  constructor(host: Host, selectors: readonly Selector[]) {
    super();
    this.#host = host;
    this.#relay = new Relay({
      catalog: this,
      add: (definition) => this.add(new Offering("tool", definition, host.config.name)),
      forward: (name, args, call) => this.#forward(name, args, call),
    });
    this.#selected = new ToolSet(host.outbound, { selectors, mode: "per_agent" });
    this.#selected.onUpdate = () => this.#update();
    host.consume("gateway", this.#selected);
  }

  /** Once for a whole update, or an agent with fifty tools would have every client list them fifty times. */
  override onChange(listener: (changed: Consumer) => void): void {
    let due = false;
    super.onChange((changed) => {
      if (due) {
        return;
      }
      due = true;
      queueMicrotask(() => {
        due = false;
        listener(changed);
      });
    });
  }

  #update(): void {
    const problems = this.#selected.full ? [FULL] : [];
    const tools: ListedTool[] = [];
    this.#bindings = new Map();
    for (const { info, binding } of this.#selected.tools) {
      const tool = this.#describe(info);
      // Clients refuse a whole list for one malformed entry.
      if (!isListable(tool)) {
        problems.push(`The tool "${tool.name}" is left out. MCP does not allow its schema or annotations.`);
      } else {
        tools.push(tool);
      }
      if (!this.#bindings.has(tool.name)) {
        this.#bindings.set(tool.name, binding);
      }
    }
    problems.push(...this.#relay.update(tools));
    for (const problem of problems) {
      if (!this.#problems.has(problem)) {
        this.#host.log.warn(problem);
      }
    }
    this.#problems = new Set(problems);
  }

  #describe(info: ResolvedLlmTool): ListedTool {
    const { config, entity } = this.#host;
    const { description, inputSchema, outputSchema, kwargs = {} } = info;
    const name = publicName({
      entity: info.identity?.entity === entity ? undefined : info.identity?.entity,
      namespace: info.namespace === config.namespace ? undefined : info.namespace,
      agent: info.agent_name ?? info.agent_id,
      tool: info.name,
    });
    return {
      name,
      description,
      inputSchema: { type: "object", ...inputSchema },
      outputSchema: outputSchema?.type === "object" ? outputSchema : undefined,
      title: typeof kwargs.title === "string" ? kwargs.title : undefined,
      annotations: isObject(kwargs.annotations) ? kwargs.annotations : undefined,
    };
  }

  async #forward(name: string, args: JsonObject, { channel }: Call): Promise<WholeResult> {
    const binding = this.#bindings.get(name);
    if (!binding) {
      throw new UnavailableError(`${name} has left the mesh.`);
    }
    const relayProgress = channel.progress?.bind(channel);
    return (await this.#host.outbound.call(binding, { args, whole: true, relayProgress })) as WholeResult;
  }
}

function isListable(tool: ListedTool): boolean {
  const schemas = [tool.inputSchema, tool.outputSchema ?? {}];
  const wellFormed = ({ properties = {}, required = [] }: JsonObject): boolean =>
    isObject(properties) && Object.values(properties).every(isObject) && Array.isArray(required);
  return schemas.every(wellFormed) && isSpecType.Tool(tool);
}
