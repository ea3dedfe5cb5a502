import type { CallTransport } from "../net/pending-call.js";
import { MeshError } from "../protocol/errors.js";
import type { JsonObject } from "../protocol/json.js";
import { didYouMean } from "../protocol/suggest.js";
import type { Binding } from "../runtime/calling/binding.js";
import { createProxy } from "../runtime/calling/proxy.js";
import type { McpMeshTool } from "../runtime/calling/proxy-types.js";
import type { Caller } from "../runtime/context.js";
import type { Model } from "../runtime/llm/chat.js";
import { InjectedModel } from "../runtime/llm/injectable.js";
import { memberOf } from "../runtime/media/enable.js";
import { parseDefinition } from "../runtime/offerings/definition-checks.js";
import { bindingsOf } from "../runtime/offerings/injectable.js";
import type { ToolSet } from "../runtime/offerings/tool-set.js";
import type { Channel } from "../runtime/request.js";
import { Runtime } from "../runtime/runtime.js";
import { LocalTransport } from "../runtime/serving/local.js";
import { type FilterCandidate, selectTools } from "./filters.js";

/** The rest of a mesh, as one agent under test sees it. */
export class FakeMesh {
  readonly #agent: Runtime;
  /** The fakes and the test's own calls belong to a second agent, so that the first one's middleware sees them as others'. */
  readonly #outside: Runtime;
  readonly #fromTest: CallTransport;
  readonly #toProvider: CallTransport;
  /** Each `addLlmTool`, with the name of its tool. */
  readonly #models: { owner: string; model: InjectedModel }[];
  readonly #fakes: FilterCandidate[] = [];
  /** The capabilities that the test has named, and whether anything has asked for each. */
  readonly #used = new Map<string, boolean>();
  #dependencies: Binding[] = [];

  /** `answers` is how the test answers a handler's questions. */
  constructor(agent: Runtime, answers: Channel) {
    const { config, catalog, inbound } = agent;
    const outside = new Runtime({ ...config, name: "fake", id: "fake", tls: undefined });
    const caller = (): Caller => ({ name: config.name, verified: true });
    const toAgent = new LocalTransport(catalog, inbound, caller);
    const toFakes = new LocalTransport(outside.catalog, outside.inbound, caller);
    for (const runtime of [agent, outside]) {
      const member = memberOf(runtime);
      if (member) {
        member.isAlone = () => runtime.lifecycle.phase === "new";
      }
    }
    this.#agent = agent;
    this.#outside = outside;
    this.#fromTest = new LocalTransport(catalog, inbound, caller, answers);
    // `callTool` names any tool of the provider, and the agent's own may stand in for those.
    this.#toProvider = {
      call: (request) => (outside.find(request.name) ? toFakes : toAgent).call(request),
      answer: (response) => toAgent.answer(response),
    };
    this.#models = catalog.consumers.flatMap(({ name, injectables }) =>
      injectables.filter((each) => each instanceof InjectedModel).map((model) => ({ owner: name, model })),
    );
  }

  /** Takes away the fakes of an earlier test, and connects the agent to its own tools. */
  async open(): Promise<void> {
    for (const { model } of this.#models) {
      if (model.tools) {
        model.tools.tools = [];
      }
    }
    this.#dependencies = this.#agent.catalog.consumers.flatMap(bindingsOf);
    for (const binding of this.#dependencies) {
      binding.connect([]);
    }
    await this.#agent.lifecycle.prepare();
  }

  /** `fake` is the part of a tool's definition that the test gave. Null takes the capability away. */
  provide(capability: string, fake: { tags?: unknown; execute: unknown } | null): void {
    const served = this.#dependencies.filter(({ spec }) => spec.capability === capability);
    const isFiltered = !fake && this.#models.some(({ model }) => model.tools);
    this.#used.set(capability, served.length > 0 || isFiltered);
    for (const binding of served) {
      binding.connect([]);
    }
    if (!fake) {
      return;
    }
    const offering = this.#outside.add("tool", parseDefinition("tool", { name: capability, ...fake, capability }));
    const connect = (binding: Binding): Binding => connectTo(binding, this.#outside, offering.name, this.#toProvider);
    served.forEach(connect);
    this.#fakes.push({
      offering,
      anyTags: fake.tags === undefined,
      bind: () => connect(this.#agent.outbound.bind({ capability })),
    });
  }

  async connectModels(fake: Model | undefined): Promise<void> {
    if (fake && this.#models.length === 0) {
      throw new MeshError(`${this.#agent.config.name} has no tool that uses a model.`, { code: "NOT_FOUND" });
    }
    for (const { owner, model } of this.#models) {
      await model.replaceModel(fake);
      if (model.tools) {
        await this.#fill(model.tools, owner);
      }
    }
  }

  /** A fake that nothing asks for is most likely misspelt. */
  checkFakesAreUsed(): void {
    const [unused] = [...this.#used].find(([, isUsed]) => !isUsed) ?? [];
    if (unused !== undefined) {
      const selectors = this.#models.flatMap(({ model }) => model.tools?.filter.selectors ?? []);
      const wanted = [...this.#dependencies.map(({ spec }) => spec), ...selectors].flatMap(
        ({ capability }) => capability ?? [],
      );
      throw this.#unknown(
        selectors.length > 0 ? "neither depends on nor has a filter for" : "depends on no",
        unused,
        wanted,
      );
    }
  }

  proxyFor(name: string): McpMeshTool<JsonObject> {
    const { catalog } = this.#agent;
    if (!catalog.callable(name)) {
      throw this.#unknown(
        "has no tool",
        name,
        catalog.all.map((offering) => offering.name),
      );
    }
    const { outbound } = this.#outside;
    return createProxy(outbound, connectTo(outbound.bind({ capability: name }), this.#agent, name, this.#fromTest));
  }

  /** As in a mesh, a filter never selects the tool that has it, and the broadest mode selects none of its agent's. */
  async #fill(set: ToolSet, owner: string): Promise<void> {
    const agent = this.#agent;
    const own = agent.catalog.all
      .filter(
        ({ name, capability }) =>
          name !== owner && capability && !this.#used.has(capability) && set.filter.mode !== "*",
      )
      .filter(({ name }) => agent.catalog.callable(name))
      .map((offering): FilterCandidate => {
        const binding = (): Binding => agent.outbound.bind({ capability: offering.capability ?? "" });
        return { offering, anyTags: false, bind: () => connectTo(binding(), agent, offering.name, this.#toProvider) };
      });
    set.tools = await selectTools(set.filter, [...this.#fakes, ...own]);
    for (const { info } of set.tools.filter((tool) => this.#used.has(tool.info.capability))) {
      this.#used.set(info.capability, true);
    }
  }

  #unknown(relation: string, name: string, known: string[]): MeshError {
    return new MeshError(`${this.#agent.config.name} ${relation} "${name}".`, {
      code: "NOT_FOUND",
      hint: didYouMean(name, known),
    });
  }
}

/** Connects a binding to one tool of a provider in this process. */
function connectTo(binding: Binding, { config, outbound }: Runtime, tool: string, transport: CallTransport): Binding {
  const provider = {
    agent_id: config.id,
    agent_name: config.name,
    endpoint: `stdio://${config.id}`,
    function_name: tool,
    capability: binding.spec.capability,
  };
  binding.setTargets([outbound.targets.createLocal(provider, binding.spec, transport)]);
  return binding;
}
