import type { LanguageModelV3 } from "@ai-sdk/provider";
import type { Api, Endpoint } from "./catalog.js";

/** Makes the AI SDK's client for one request. Only OpenAI's two APIs heed `api` and `fetch`. */
export type ClientFactory = (id: string, api: Api, fetch: typeof globalThis.fetch) => LanguageModelV3;

/** Loads the client libraries that a vendor needs. Nothing is sent yet. */
export async function loadClient(endpoint: Endpoint, fetch: typeof globalThis.fetch): Promise<ClientFactory> {
  const { apiKey, baseURL, google, aws } = endpoint;
  const settings = { apiKey, baseURL, fetch };
  if (google) {
    const vertex = (await import("@ai-sdk/google-vertex")).createVertex({ ...settings, ...google });
    return (id) => vertex(id);
  }
  if (aws) {
    const { createAmazonBedrock } = await import("@ai-sdk/amazon-bedrock");
    // Without a key, even an empty one, the client would look in the process's environment and not in the agent's.
    const bedrock = createAmazonBedrock({ ...settings, ...aws, apiKey: apiKey ?? "" });
    return (id) => bedrock(id);
  }
  if (endpoint.api === "anthropic") {
    const anthropic = (await import("@ai-sdk/anthropic")).createAnthropic(settings);
    return (id) => anthropic(id);
  }
  if (endpoint.api === "gemini") {
    const gemini = (await import("@ai-sdk/google")).createGoogleGenerativeAI(settings);
    return (id) => gemini(id);
  }
  if (endpoint.dialect === "compatible" && endpoint.api === "chat") {
    const { createOpenAICompatible } = await import("@ai-sdk/openai-compatible");
    const server = { name: "compatible", baseURL: `${baseURL}`, includeUsage: true, supportsStructuredOutputs: true };
    return (id, _api, fetch) => createOpenAICompatible({ ...settings, ...server, fetch })(id);
  }

  const { createOpenAI } = await import("@ai-sdk/openai");
  const headers = endpoint.vendor === "azure" ? { "api-key": `${apiKey}` } : undefined;
  return (id, api, fetch) => {
    // Without a key, the client would send OPENAI_API_KEY to a server that is not OpenAI's.
    const openai = createOpenAI({ apiKey: apiKey ?? "none", baseURL, headers, fetch });
    return api === "responses" ? openai.responses(id) : openai.chat(id);
  };
}
