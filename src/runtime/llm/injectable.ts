import { isObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import type { ToolRequest } from "../../protocol/registration.js";
import { selectorOnWire } from "../../protocol/selector.js";
import { expandTags, isPreferenceOrder, type TagList } from "../../protocol/tags.js";
import { entryFor, type Wiring } from "../../protocol/wiring.js";
import type { Call } from "../call.js";
import type { Binding } from "../calling/binding.js";
import type { Host } from "../host.js";
import type { Injectable, Wired } from "../offerings/injectable.js";
import { ToolSet } from "../offerings/tool-set.js";
import type { Model } from "./chat.js";
import type { ModelClient } from "./consumer.js";
import { STREAM_TAG } from "./markers.js";
import type { ToolOptions } from "./options.js";

/** The `{ llm }` of an `addLlmTool`: a provider in the mesh or a vendor, and the tools that the model may call. */
export class InjectedModel implements Injectable, Wired {
  readonly wired: Wired | undefined;
  /** What its filter selects. */
  readonly tools: ToolSet | undefined;
  loading: Promise<unknown> | undefined;
  readonly #host: Host;
  readonly #options: ToolOptions;
  readonly #provider: Binding | undefined;
  #client: ModelClient | undefined;

  constructor(host: Host, options: ToolOptions) {
    const { provider, filter: selectors, filterMode: mode } = options;
    this.#host = host;
    this.#options = options;
    if (isObject(provider)) {
      this.#provider = host.outbound.bind({ ...provider, tags: withoutStreams(provider.tags) });
    }
    if (selectors.length > 0 || mode === "*") {
      this.tools = new ToolSet(host.outbound, { selectors, mode });
      this.#warnWhenFull(this.tools);
    }
    this.wired = this.#provider || this.tools ? this : undefined;
  }

  get bindings(): Binding[] {
    const toolBindings = this.tools?.bindings ?? [];
    return this.#provider ? [this.#provider, ...toolBindings] : toolBindings;
  }

  /** Loads the code that talks to models, and the tool's prompt. */
  load(): Promise<unknown> {
    this.loading = import("./consumer.js").then(async ({ ModelClient }) => {
      this.#client = await ModelClient.open(this.#host, this.#options, this.#provider, this.tools);
      this.loading = undefined;
    });
    return this.loading;
  }

  /** For a test: this answers in place of the provider or the vendor. Undefined brings those back. */
  async replaceModel(model: Model | undefined): Promise<void> {
    await this.loading;
    this.#client?.replaceModel(model);
  }

  inject({ args, caller }: Call): unknown {
    return { llm: this.#client?.forCall(args, caller) };
  }

  describe(entry: ToolRequest): void {
    entry.llm_provider = this.#provider && selectorOnWire(this.#provider.spec);
    this.tools?.describe(entry);
  }

  connect(wiring: Wiring, consumer: string): void {
    this.#provider?.update(entryFor(wiring.llm_providers, consumer), consumer);
    this.tools?.connect(wiring, consumer);
  }

  keepProviders(keep: boolean): void {
    if (this.#provider) {
      this.#provider.keepsProviders = keep;
    }
    this.tools?.keepProviders(keep);
  }

  #warnWhenFull(tools: ToolSet): void {
    const limit = `the limit of ${LIMITS.toolsPerLlmFilter} providers`;
    let wasFull = false;
    tools.onUpdate = () => {
      if (tools.full && !wasFull) {
        this.#host.log.warn(`${this.#options.name}: its filter has reached ${limit}, so tools may be missing`);
      }
      wasFull = tools.full;
    };
  }
}

/**
 * Excludes the streaming twins of providers. A list such as `[["+a"], ["+b"]]` would change its meaning if a tag were
 * added, so it stays as it is, and the twins that it selects are skipped when a provider is picked.
 */
function withoutStreams(given: TagList = []): TagList {
  // MCP Mesh's consumers ask for the twin by its tag in order to stream. Ours reach it through the provider's own tool.
  const isOther = (tag: string): boolean => tag.replace(/^\+/, "") !== STREAM_TAG;
  const lists = given.map((entry) => (typeof entry === "string" ? entry : entry.filter(isOther)));
  const tags = lists.filter((entry) => (typeof entry === "string" ? isOther(entry) : entry.length > 0));
  return isPreferenceOrder(tags) ? tags : [...expandTags(tags), `-${STREAM_TAG}`];
}
