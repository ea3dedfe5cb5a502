import { isSpecType } from "@modelcontextprotocol/server";
import type { Progress } from "../net/tool-call.js";
import { UnavailableError } from "../protocol/errors.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import type { WholeResult } from "../protocol/results.js";
import type { Selector } from "../protocol/selection.js";
import type { ResolvedLlmTool } from "../protocol/wiring.js";
import { Dispatch } from "../runtime/calling/dispatch.js";
import type { Slot } from "../runtime/calling/slot.js";
import { ToolSet } from "../runtime/calling/tool-set.js";
import { Catalog } from "../runtime/catalog.js";
import type { Call } from "../runtime/context.js";
import { parseDefinition } from "../runtime/definition-checks.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import { Offering } from "../runtime/offering.js";
import { type ListedTool, Relay } from "../runtime/relay.js";
import { publicName } from "./names.js";

const FULL = `A filter has reached its limit of ${LIMITS.toolsPerLlmFilter} providers, replicas included, so tools may be missing. Select them with several narrower --filter flags.`;

/** The tools that a gateway's clients see. It is not the member's own catalog, so the mesh never hears of them. */
export class Showcase extends Catalog {
  readonly #lifecycle: Lifecycle;
  readonly #selected: ToolSet;
  readonly #relay: Relay;
  #slots = new Map<string, Slot>();
  #problems = new Set<string>();

  constructor(lifecycle: Lifecycle, selectors: readonly Selector[]) {
    super();
    this.#lifecycle = lifecycle;
    this.#relay = new Relay({
      catalog: this,
      add: (definition) => this.add(new Offering("tool", definition, [], lifecycle.config.name)),
      forward: (name, args, call) => this.#forward(name, args, call),
    });
    this.#selected = new ToolSet({ selectors, mode: "per_agent" }, lifecycle.dialer);
    this.#selected.onUpdate = () => this.#update();
    // A filter belongs to a tool. Without a capability, this one is offered to nobody.
    const holder = parseDefinition("tool", { name: "gateway", execute: () => null });
    lifecycle.add("tool", { ...holder, capability: "" }, { tools: this.#selected });
  }

  /** Once for a whole update, or an agent with fifty tools would have every client list them fifty times. */
  override onChange(listener: (changed: Offering) => void): void {
    let due = false;
    super.onChange((changed) => {
      if (due) return;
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
    this.#slots = new Map();
    for (const { info, slot } of this.#selected.tools) {
      const tool = this.#describe(info);
      // Clients refuse a whole list for one malformed entry.
      if (!isListable(tool))
        problems.push(`The tool "${tool.name}" is left out. MCP does not allow its schema or annotations.`);
      else tools.push(tool);
      if (!this.#slots.has(tool.name)) this.#slots.set(tool.name, slot);
    }
    problems.push(...this.#relay.show(tools));
    for (const problem of problems) if (!this.#problems.has(problem)) this.#lifecycle.log.warn(problem);
    this.#problems = new Set(problems);
  }

  #describe(info: ResolvedLlmTool): ListedTool {
    const { config, entity } = this.#lifecycle;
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
    const slot = this.#slots.get(name);
    if (!slot) throw new UnavailableError(`${name} has left the mesh.`);
    const onProgress = (progress: Progress): void => {
      // The provider is held back until the client has taken this one.
      const { pending } = dispatch;
      pending?.pause();
      void channel.progress?.(progress).then(() => pending?.resume());
    };
    const dispatch = new Dispatch(slot, { args, whole: true, onProgress: channel.progress && onProgress });
    return (await dispatch.run()) as WholeResult;
  }
}

function isListable(tool: ListedTool): boolean {
  const schemas = [tool.inputSchema, tool.outputSchema ?? {}];
  const wellFormed = ({ properties = {}, required = [] }: JsonObject): boolean =>
    isObject(properties) && Object.values(properties).every(isObject) && Array.isArray(required);
  return schemas.every(wellFormed) && isSpecType.Tool(tool);
}
