import * as z from "zod";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { expandTags, isWishList, type TagList } from "../../protocol/tags.js";
import { readEnv, setting } from "../../system/env.js";
import { Slot } from "../calling/slot.js";
import { ToolSet } from "../calling/tool-set.js";
import { parseDefinition } from "../definition-checks.js";
import type { Dependency } from "../definitions.js";
import type { Lifecycle } from "../lifecycle.js";
import { parseOptions } from "../options.js";
import { type ProviderOptions, providerOptions, type ToolOptions, toolOptions } from "./options.js";
import type { LlmProviderDefinition, LlmToolDefinition, UncheckedArgs } from "./types.js";
import { vendorOf } from "./vendors/names.js";

/** Marks the streaming twin of a provider's tool. */
const STREAM_TAG = "ai.mcpmesh.stream";
/** In a provider's `kwargs`, and in a request's `context`: this end is ours, and knows our additions to the format. */
export const OURS = "meshctl_llm";

/** What `mesh.llm` and `mesh.llmProvider` return. Pass it to `addTool`. */
export class LlmTool {
  readonly #install: (lifecycle: Lifecycle) => void;

  /** @internal */
  constructor(
    readonly name: string,
    install: (lifecycle: Lifecycle) => void,
  ) {
    this.#install = install;
  }

  /** @internal */
  addTo(lifecycle: Lifecycle): void {
    this.#install(lifecycle);
  }
}

/** A tool that is injected with a model. */
export function llmTool<
  Args = UncheckedArgs,
  Returns = string,
  Answer = Returns,
  const Dependencies extends readonly Dependency[] = [],
>(definition: LlmToolDefinition<Args, Returns, Answer, Dependencies>): LlmTool {
  const options = parseOptions(toolOptions(typeof definition?.provider === "string"), definition, "addLlmTool");
  return new LlmTool(options.name, (lifecycle) => installTool(lifecycle, withEnvironment(options, lifecycle)));
}

/** A tool that offers a vendor's model to the mesh. */
export function llmProvider(definition: LlmProviderDefinition): LlmTool {
  const options = parseOptions(providerOptions(), definition, "addLlmProvider");
  return new LlmTool(options.name, (lifecycle) => installProvider(lifecycle, options));
}

function withEnvironment(options: ToolOptions, { config }: Lifecycle): ToolOptions {
  const variables = {
    MESH_LLM_MODEL: setting.text,
    MESH_LLM_MAX_ITERATIONS: setting.count,
    MESH_LLM_FILTER_MODE: setting.oneOf("all", "best_match", "*"),
  };
  const vars = readEnv(variables, config.env);
  return {
    ...options,
    model: vars.MESH_LLM_MODEL ?? options.model,
    maxIterations: vars.MESH_LLM_MAX_ITERATIONS ?? options.maxIterations,
    filterMode: vars.MESH_LLM_FILTER_MODE ?? options.filterMode,
  };
}

function installTool(lifecycle: Lifecycle, options: ToolOptions): void {
  const { provider, filter: selectors, filterMode: mode, execute } = options;
  const { dialer } = lifecycle;
  const selection = {
    provider: isObject(provider) ? new Slot({ ...provider, tags: withoutStreams(provider.tags) }, dialer) : undefined,
    tools: selectors.length > 0 || mode === "*" ? new ToolSet({ selectors, mode }, dialer) : undefined,
  };
  if (selection.tools) warnWhenFull(selection.tools, options.name, lifecycle);
  const run = async (args: unknown, ...dependencies: unknown[]): Promise<unknown> =>
    execute(args, { llm: (await consumer).inject(args as JsonObject) }, ...dependencies);
  const streaming = options.streaming ?? (execute.constructor.name === "AsyncGeneratorFunction" || undefined);
  const offering = lifecycle.add("tool", { ...options, streaming, execute: run }, selection);

  const consumer = import("./consumer.js").then(({ Consumer }) => Consumer.open(options, offering, lifecycle));
  prepare(lifecycle, consumer, [options.name]);
}

function warnWhenFull(tools: ToolSet, name: string, { log }: Lifecycle): void {
  let wasFull = false;
  tools.onUpdate = () => {
    if (tools.full && !wasFull)
      log.warn(
        `${name}: its filter has reached the limit of ${LIMITS.toolsPerLlmFilter} providers, so tools may be missing`,
      );
    wasFull = tools.full;
  };
}

/** A list of wishes has no spelling with an exclusion. Streaming twins that it lets through are passed over later. */
function withoutStreams(tags: TagList = []): TagList {
  return isWishList(tags) ? tags : [...expandTags(tags), `-${STREAM_TAG}`];
}

function installProvider(lifecycle: Lifecycle, options: ProviderOptions): void {
  const { name, model, capability, version, tags, allow, authRequired } = options;
  const common = {
    ...{ capability, version, allow, authRequired },
    description: options.description || `Chat with ${model}.`,
    kwargs: { vendor: vendorOf(model), [OURS]: true },
    parameters: z.object({
      request: z.looseObject({ messages: z.array(z.unknown()).describe("Chat messages, each with role and content") }),
    }),
  };
  type Args = z.output<typeof common.parameters>;
  const twin = `${name}_stream`;
  const tools = [
    { name, tags, execute: async ({ request }: Args) => (await service).answer(request) },
    {
      name: twin,
      tags: [...tags, STREAM_TAG],
      streaming: true,
      execute: async ({ request }: Args) => (await service).stream(request),
    },
  ];
  for (const tool of tools) lifecycle.add("tool", parseDefinition("tool", { ...common, ...tool }));

  const service = import("./provider.js").then(({ ProviderService }) => ProviderService.open(options, lifecycle));
  prepare(lifecycle, service, [name, twin]);
}

/** On an agent that runs already, tools that cannot be made ready are taken back. */
function prepare(lifecycle: Lifecycle, work: Promise<unknown>, names: string[]): void {
  lifecycle.prepare(work);
  work.catch(() => {
    for (const name of names) lifecycle.catalog.remove(name);
  });
}
