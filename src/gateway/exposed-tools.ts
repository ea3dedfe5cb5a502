import { UnavailableError } from "../protocol/errors.js";
import type { JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { type ListedTool, readListedTool } from "../protocol/listed-tools.js";
import { listedFrom } from "../protocol/registered-tools.js";
import type { WholeResult } from "../protocol/results.js";
import type { Selector } from "../protocol/selector.js";
import { EXTRAS_CAPABILITY } from "../protocol/served-extras.js";
import type { Call } from "../runtime/call.js";
import type { Host } from "../runtime/host.js";
import { Catalog } from "../runtime/offerings/catalog.js";
import type { Consumer } from "../runtime/offerings/injectable.js";
import { Offering } from "../runtime/offerings/offering.js";
import { Relay } from "../runtime/offerings/relay.js";
import { ToolSet } from "../runtime/offerings/tool-set.js";
import { ExposedExtras } from "./exposed-extras.js";
import { addressOf, forward, type MeshServer } from "./mesh-server.js";
import { publicNames, serverLabel } from "./names.js";

const FULL = `A filter has reached its limit of ${LIMITS.toolsPerLlmFilter} providers, replicas included, so tools may be missing. Select them with several narrower --filter flags.`;

/** What a gateway's clients see. It is not the member's own catalog, so the mesh never hears of it. */
export class ExposedTools extends Catalog {
  readonly #host: Host;
  readonly #bareNames: boolean;
  readonly #selected: ToolSet;
  readonly #relay: Relay;
  readonly #extras: ExposedExtras;
  /** By the name of a tool. */
  #servers = new Map<string, MeshServer>();
  #problems = new Set<string>();

  constructor(host: Host, selectors: readonly Selector[], bareNames: boolean) {
    super();
    this.#host = host;
    this.#bareNames = bareNames;
    this.#relay = new Relay({
      catalog: this,
      add: (definition) => this.add(new Offering("tool", definition, host.config.name)),
      forward: (name, args, call) => this.#forward(name, args, call),
    });
    this.#extras = new ExposedExtras(host, bareNames);
    this.relayed = this.#extras.relayed;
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
    const found = this.#selected.tools.map(({ info, binding }) => {
      const address = addressOf(this.#host, info);
      return { info, server: { address, label: serverLabel(address), binding } };
    });
    const extras = found.filter(({ info }) => info.name === EXTRAS_CAPABILITY);
    const selected = found.filter(({ info }) => info.name !== EXTRAS_CAPABILITY);
    const names = publicNames(
      selected.map(({ info, server }) => ({ ...server.address, tool: info.name })),
      this.#bareNames,
    );
    this.#servers = new Map();
    for (const [position, { info, server }] of selected.entries()) {
      const name = names[position] as string;
      const tool = readListedTool({ ...listedFrom(info), name });
      if (typeof tool === "string") {
        problems.push(`The tool "${name}" is left out: ${tool}.`);
      } else {
        tools.push(tool);
        this.#extras.resources.notePageOf(tool, server);
      }
      if (!this.#servers.has(name)) {
        this.#servers.set(name, server);
      }
    }
    this.#extras.update(extras.map(({ info, server }) => [server, info.kwargs ?? {}]));
    problems.push(...this.#relay.update(tools));
    for (const problem of problems) {
      if (!this.#problems.has(problem)) {
        this.#host.log.warn(problem);
      }
    }
    this.#problems = new Set(problems);
  }

  async #forward(name: string, args: JsonObject, call: Call): Promise<WholeResult> {
    const server = this.#servers.get(name);
    if (!server) {
      throw new UnavailableError(`${name} has left the mesh.`);
    }
    const answer = await forward(this.#host, server.binding, call, { args });
    await this.#extras.resources.adoptLinks(answer.result.content, server, call);
    return answer;
  }
}
