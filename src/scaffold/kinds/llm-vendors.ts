import { toLabel } from "../../protocol/names.js";
import { CURRENT_MODELS } from "../../runtime/llm/vendors/models.js";
import { modelIdOf, vendorOf } from "../../runtime/llm/vendors/names.js";
import { invalid, type ScaffoldOptions } from "../options.js";

export interface Preset {
  model: string;
  /** A consumer prefers the first. */
  tags: [string, ...string[]];
  /** The variable that must hold a key. */
  key?: string;
  /** The variable that must hold the address, for a vendor at which each customer has their own. */
  address?: string;
  /** The variable for the server's address, and where such a server listens by default. */
  server?: { variable: string; url: string };
  /** What the user has to run, for a model that no vendor hosts. */
  selfHosted?: string;
}

const { claude, gpt, gptOnChat, gemini, bedrock } = CURRENT_MODELS;

const CLAUDE: Preset = {
  model: `anthropic/${claude}`,
  tags: ["claude", "anthropic"],
  key: "ANTHROPIC_API_KEY",
};

const PRESETS = new Map<string, Preset>(
  Object.entries({
    claude: CLAUDE,
    openai: { model: `openai/${gpt}`, tags: ["openai", "gpt"], key: "OPENAI_API_KEY" },
    gemini: { model: `gemini/${gemini}`, tags: ["gemini", "google"], key: "GOOGLE_API_KEY" },
    vertex: { model: `vertex_ai/${gemini}`, tags: ["vertex", "gemini", "google"], key: "GOOGLE_VERTEX_API_KEY" },
    azure: {
      model: `azure/${gpt}`,
      tags: ["azure", "gpt"],
      key: "AZURE_OPENAI_API_KEY",
      address: "AZURE_OPENAI_ENDPOINT",
    },
    bedrock: { model: `bedrock/${bedrock}`, tags: ["bedrock", "aws"], key: "AWS_BEARER_TOKEN_BEDROCK" },
    ollama: { model: "ollama/llama3.2", tags: ["ollama"], selfHosted: "Ollama" },
    openrouter: { model: `openrouter/openai/${gpt}`, tags: ["openrouter"], key: "OPENROUTER_API_KEY" },
    "litellm-fallback": {
      model: `litellm_proxy/${claude}`,
      tags: ["litellm", "fallback"],
      server: { variable: "LITELLM_PROXY_BASE_URL", url: "http://localhost:4000" },
      selfHosted: "a LiteLLM proxy",
    },
  }),
);

export const VENDOR_CHOICES: string[] = [...PRESETS.keys()];

/** The variables without which a provider does not start. */
export function variablesNeeded({ key, address }: Pick<Preset, "key" | "address">): string[] {
  return [key, address].filter((name) => name !== undefined);
}

/** A preset's model, for a provider that speaks OpenAI's chat API: one at another address, or one on MCP Mesh's runtimes. */
export function modelForChat(model: string): string {
  return /^(openai|azure)\//.test(model) ? model.replace(gpt, gptOnChat) : model;
}

export function providerName(options: ScaffoldOptions): string {
  return toLabel(`${options.vendor ?? presetFor(options).tags[0]}-provider`);
}

/** The server that must be running for a provider to answer, if that is the user's to run. */
export function serviceNeeded({ model, selfHosted }: Omit<Preset, "tags">): string | undefined {
  return selfHosted && `${selfHosted} running with the model ${modelIdOf(model)}`;
}

/** What `--vendor` and `--model` mean together. Either is enough. */
export function presetFor({ vendor, model }: ScaffoldOptions): Preset {
  const chosen = PRESETS.get(String(vendor));
  if (model === undefined) {
    return chosen ?? CLAUDE;
  }
  const prefix = vendorOf((chosen ?? CLAUDE).model);
  if (chosen && model.includes("/") && vendorOf(model) === prefix) {
    return { ...chosen, model };
  }
  // A gateway's own names for its models hold slashes too.
  if (chosen && (!model.includes("/") || ["openrouter", "litellm_proxy", "bedrock"].includes(prefix))) {
    return { ...chosen, model: `${prefix}/${model}` };
  }
  if (chosen || !/^[\w-]+\/./.test(model)) {
    throw invalid(
      `--model ${model} ${chosen ? `is not a model of ${vendor}` : "names no vendor"}.`,
      `Write it like ${(chosen ?? CLAUDE).model}.`,
    );
  }
  const known = [...PRESETS.values()].find((preset) => vendorOf(preset.model) === vendorOf(model));
  return { ...(known ?? { tags: [vendorOf(model)] }), model };
}
