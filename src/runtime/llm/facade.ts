import * as z from "zod";
import { readEnv, setting } from "../../system/env.js";
import type { Host } from "../host.js";
import { parseDefinition } from "../offerings/definition-checks.js";
import type { Dependency } from "../offerings/definitions.js";
import { parseOptions } from "../offerings/options.js";
import { InjectedModel } from "./injectable.js";
import { OURS, STREAM_TAG, TAKES_FILES } from "./markers.js";
import { type ProviderOptions, providerOptions, type ToolOptions, toolOptions } from "./options.js";
import type { LlmProviderDefinition, LlmToolDefinition, UncheckedArgs } from "./types.js";
import { vendorOf } from "./vendors/names.js";

/** What `mesh.llm` and `mesh.llmProvider` return. Pass it to `addTool`. */
export class LlmTool {
  readonly #install: (host: Host) => void;

  /** @internal */
  constructor(
    readonly name: string,
    install: (host: Host) => void,
  ) {
    this.#install = install;
  }

  /** @internal */
  addTo(host: Host): void {
    this.#install(host);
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
  return new LlmTool(options.name, (host) => installTool(host, withEnvironment(options, host)));
}

/** A tool that offers a vendor's model to the mesh. */
export function llmProvider(definition: LlmProviderDefinition): LlmTool {
  const options = parseOptions(providerOptions(), definition, "addLlmProvider");
  return new LlmTool(options.name, (host) => installProvider(host, options));
}

function withEnvironment(options: ToolOptions, { config }: Host): ToolOptions {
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

function installTool(host: Host, options: ToolOptions): void {
  const model = new InjectedModel(host, options);
  host.add("tool", options, { leading: [model] });
  prepare(host, model.load(), [options.name]);
}

function installProvider(host: Host, options: ProviderOptions): void {
  const { name, model, capability, version, tags, allow, authRequired } = options;
  const common = {
    capability,
    version,
    allow,
    authRequired,
    description: options.description || `Chat with ${model}.`,
    kwargs: { vendor: vendorOf(model), [OURS]: true, [TAKES_FILES]: true },
    parameters: z.object({
      request: z.looseObject({ messages: z.array(z.unknown()).describe("Chat messages, each with role and content") }),
    }),
  };
  type Args = z.output<typeof common.parameters>;
  const twin = `${name}_stream`;
  const tools = [
    {
      name,
      tags,
      outputSchema: z.looseObject({ role: z.string(), content: z.string() }),
      execute: async ({ request }: Args) => (await service).answer(request),
    },
    {
      name: twin,
      tags: [...tags, STREAM_TAG],
      streaming: true,
      execute: async ({ request }: Args) => (await service).stream(request),
    },
  ];
  for (const tool of tools) {
    host.add("tool", parseDefinition("tool", { ...common, ...tool }));
  }

  const service = import("./provider.js").then(({ ProviderService }) => ProviderService.open(options, host));
  prepare(host, service, [name, twin]);
}

/** On an agent that runs already, tools that cannot be made ready are taken back. */
function prepare(host: Host, work: Promise<unknown>, names: string[]): void {
  host.beforeStart(work);
  work.catch(() => {
    for (const name of names) {
      host.remove(name);
    }
  });
}
