import { withoutQuery } from "../../protocol/addresses.js";
import { modelIdOf, vendorOf } from "../../runtime/llm/vendors/names.js";
import { checkUrl } from "../../system/env.js";
import { withoutPlaceholders } from "../languages/java.js";
import type { LanguageName } from "../languages/language.js";
import { invalid } from "../options.js";
import type { Kind, Prerequisite } from "./kind.js";
import { modelForChat, type Preset, presetFor, providerName, serviceNeeded, variablesNeeded } from "./llm-vendors.js";

type Access = Omit<Preset, "tags"> & { baseUrl?: string };

/**
 * The address as the vendor's own SDK takes it, which MCP Mesh's runtimes use. Anthropic's and Google's add the version of
 * the API themselves, and OpenAI's does not.
 */
function forSdk(vendor: string, url: string): string {
  if (vendor === "anthropic") {
    return url.replace(/\/v1$/, "");
  }
  if (vendor === "gemini") {
    return url.replace(/\/v1beta$/, "");
  }
  return vendor === "openai" && new URL(url).pathname === "/" ? `${url}/v1` : url;
}

/** How each runtime reaches a vendor, and the name of the tool that it serves. */
const RUNTIMES: Record<LanguageName, (access: Access) => Access & { tool: string } & Record<string, unknown>> = {
  typescript: (access) => ({ ...access, tool: "process_chat" }),

  python(access) {
    const vendor = vendorOf(access.model);
    const needsLiteLlm = !["anthropic", "openai", "gemini", "vertex_ai"].includes(vendor);
    // It reaches Vertex with Google's default credentials, not with a key.
    const key = vendor === "vertex_ai" ? undefined : access.key;
    // LiteLLM has its own name for Azure's address.
    const address = access.address && "AZURE_API_BASE";
    const baseUrl = access.baseUrl && forSdk(vendor, access.baseUrl);
    return { ...access, tool: "process_chat", needsLiteLlm, key, address, baseUrl };
  },

  java({ model, key, server, baseUrl }) {
    const tool = "llm_generate";
    const vendor = vendorOf(model);
    const address = baseUrl && withoutPlaceholders(forSdk(vendor, baseUrl));
    if (vendor === "anthropic" || vendor === "openai") {
      return { tool, model, key, client: vendor, baseUrl: address };
    }
    if (vendor === "gemini" && !baseUrl) {
      return { tool, model, key: "GOOGLE_AI_GEMINI_API_KEY", client: "google-genai" };
    }
    // A LiteLLM proxy has OpenAI's API.
    if (server) {
      const viaOpenAi = { tool, model: `openai/${modelIdOf(model)}`, key: "OPENAI_API_KEY", client: "openai" };
      return { ...viaOpenAi, baseUrl: address ?? `\${${server.variable}:${server.url}}` };
    }
    throw invalid(
      `There is no Java provider for ${vendor}${vendor === "gemini" ? " with --base-url" : ""}.`,
      "Generate it with --lang typescript. Java consumers can use a provider in any language.",
    );
  },
};

function prerequisiteOf(preset: Access, { key }: Access, baseUrl: string | undefined): Prerequisite | undefined {
  if (baseUrl) {
    return { text: `It needs the model's server running at ${withoutQuery(new URL(baseUrl))}.` };
  }
  const service = serviceNeeded(preset);
  if (service) {
    return { text: `It needs ${service}.` };
  }
  return key ? undefined : { text: `It needs credentials for ${vendorOf(preset.model)} in its environment.` };
}

export const llmProvider: Kind = {
  summary: "Offers a vendor's model to the mesh",
  takes: ["vendor", "model", "base-url"],
  defaultName: providerName,
  plan(request) {
    const { tags, ...preset } = presetFor(request);
    const given = request["base-url"];
    const baseUrl = given === undefined ? undefined : checkUrl(given, "--base-url");
    const mayUseChat =
      request.language.name !== "typescript" || (baseUrl !== undefined && vendorOf(preset.model) === "openai");
    if (mayUseChat && request.model === undefined) {
      preset.model = modelForChat(preset.model);
    }
    const access = RUNTIMES[request.language.name]({
      ...preset,
      baseUrl,
      address: baseUrl ? undefined : preset.address,
    });
    const chat = JSON.stringify({ request: { messages: [{ role: "user", content: "Hello" }] } });
    return {
      call: `meshctl call ${request.name}:${access.tool} '${chat}'`,
      prerequisite: prerequisiteOf(preset, access, baseUrl),
      secrets: variablesNeeded(access),
      context: { ...access, tags: [...new Set(["llm", ...tags, "provider", ...request.tags])] },
    };
  },
};
