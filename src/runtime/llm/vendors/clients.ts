import type { LanguageModelV3 } from "@ai-sdk/provider";
import type { Api, Endpoint } from "./catalog.js";
import { withExactAnswers, withExactRequests } from "./exact-numbers.js";

/** Makes the AI SDK's client for one request. Only OpenAI's two APIs heed `api` and `fetch`. */
export type ClientFactory = (id: string, api: Api, fetch: typeof globalThis.fetch) => LanguageModelV3;

/** Loads the client libraries that a vendor needs. Nothing is sent yet. */
export async function loadClient(endpoint: Endpoint, send: typeof globalThis.fetch): Promise<ClientFactory> {
  const { apiKey, baseURL, google, aws } = endpoint;
  const isSigned = aws !== undefined && !apiKey;
  const settings = {
    apiKey,
    baseURL,
    fetch: withExactAnswers(withExactRequests(isSigned ? await signing(send, aws) : send)),
  };
  if (google) {
    const vertex = (await import("@ai-sdk/google-vertex")).createVertex({ ...settings, ...google });
    return (id) => vertex(id);
  }
  if (aws) {
    const { createAmazonBedrock } = await import("@ai-sdk/amazon-bedrock");
    // Without a key the client would sign the request itself, before its numbers are restored.
    const bedrock = createAmazonBedrock({ ...settings, region: aws.region, apiKey: apiKey || "replaced" });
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

/** A `fetch` that signs for Bedrock, in place of the request's own authorization. */
async function signing(send: typeof fetch, aws: NonNullable<Endpoint["aws"]>): Promise<typeof fetch> {
  const { AwsV4Signer } = await import("aws4fetch");
  const { accessKeyId = "", secretAccessKey = "" } = aws;
  return async (url, init) => {
    const request = { url: String(url), method: init?.method, headers: init?.headers, body: init?.body };
    const signer = new AwsV4Signer({ ...request, ...aws, accessKeyId, secretAccessKey, service: "bedrock" });
    return send(url, { ...init, headers: (await signer.sign()).headers });
  };
}
