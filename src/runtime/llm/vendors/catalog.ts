import type { LanguageModelV3 } from "@ai-sdk/provider";
import { MeshError } from "../../../protocol/errors.js";
import { checkUrl, type Env } from "../../../system/env.js";
import type { VendorAccess } from "../types.js";
import { vendorFetch } from "./fetch.js";
import type { Dialect } from "./schemas.js";

interface Vendor {
  dialect: Dialect;
  /** Variables, of which the first that is set counts. */
  keys: string[];
  urls: string[];
  origin?: string;
  /** Added to a base URL that has no path. */
  path: string;
  keyOptional?: boolean;
}

const VENDORS = new Map<string, Vendor>(
  Object.entries({
    anthropic: {
      dialect: "anthropic",
      keys: ["ANTHROPIC_API_KEY"],
      urls: ["ANTHROPIC_BASE_URL", "ANTHROPIC_API_BASE"],
      origin: "https://api.anthropic.com",
      path: "/v1",
    },
    openai: {
      dialect: "openai",
      keys: ["OPENAI_API_KEY"],
      urls: ["OPENAI_BASE_URL", "OPENAI_API_BASE"],
      origin: "https://api.openai.com",
      path: "/v1",
    },
    gemini: {
      dialect: "gemini",
      keys: ["GOOGLE_API_KEY", "GEMINI_API_KEY", "GOOGLE_GENERATIVE_AI_API_KEY"],
      urls: ["GOOGLE_GEMINI_BASE_URL", "GEMINI_API_BASE"],
      origin: "https://generativelanguage.googleapis.com",
      path: "/v1beta",
    },
    vertex_ai: {
      dialect: "gemini",
      keys: ["GOOGLE_VERTEX_API_KEY"],
      urls: ["GOOGLE_VERTEX_BASE_URL"],
      path: "/v1/publishers/google",
    },
    ollama: { ...compatible("ollama"), origin: "http://localhost:11434" },
    openrouter: { ...compatible("openrouter"), origin: "https://openrouter.ai", path: "/api/v1", keyOptional: false },
  }),
);

/** Any other name stands for a server that speaks OpenAI's chat API. */
function compatible(name: string): Vendor {
  const prefix = name.toUpperCase().replaceAll("-", "_");
  const urls = [`${prefix}_BASE_URL`, `${prefix}_API_BASE`];
  return { dialect: "compatible", keys: [`${prefix}_API_KEY`], urls, path: "/v1", keyOptional: true };
}

export interface VendorClient {
  dialect: Dialect;
  apiKey: string | undefined;
  model(id: string): LanguageModelV3;
}

/** Loads the one client library that a vendor needs. Nothing is sent yet. */
export async function connectVendor(name: string, access: VendorAccess, env: Env): Promise<VendorClient> {
  const vendor = VENDORS.get(name) ?? compatible(name);
  const first = (...variables: string[]): string | undefined =>
    variables.map((each) => env[each]?.trim()).find(Boolean);
  const isVertex = name === "vertex_ai";
  const project = isVertex ? first("GOOGLE_VERTEX_PROJECT", "GOOGLE_CLOUD_PROJECT", "VERTEXAI_PROJECT") : undefined;

  const apiKey = access.apiKey ?? first(...vendor.keys);
  if (!apiKey && !vendor.keyOptional && !project) {
    const otherwise = isVertex ? " To use Google Cloud's default credentials, set GOOGLE_CLOUD_PROJECT instead." : "";
    throw new MeshError(`There is no API key for ${name}: ${vendor.keys[0]} is not set.`, {
      code: "INVALID_CONFIG",
      hint: `Export it, or put it in a file and start with --env-file.${otherwise}`,
    });
  }
  const given = access.baseUrl ?? first(...vendor.urls) ?? vendor.origin;
  if (!given && !isVertex) {
    throw new MeshError(`There is no address for the vendor "${name}".`, {
      code: "INVALID_CONFIG",
      hint: `Use one of ${[...VENDORS.keys()].join(", ")}, or give an OpenAI-compatible server as baseUrl or ${vendor.urls[0]}.`,
    });
  }
  const url = given === undefined ? undefined : new URL(checkUrl(given, `The base URL of ${name}`));
  const baseURL = url && url.origin + (url.pathname === "/" ? vendor.path : url.pathname);

  const settings = { apiKey, baseURL, fetch: vendorFetch(env) };
  const client = (model: VendorClient["model"]): VendorClient => ({ dialect: vendor.dialect, apiKey, model });
  if (isVertex) {
    const location = first("GOOGLE_VERTEX_LOCATION", "GOOGLE_CLOUD_LOCATION", "VERTEXAI_LOCATION") ?? "global";
    return client((await import("@ai-sdk/google-vertex")).createVertex({ ...settings, project, location }));
  }
  switch (vendor.dialect) {
    case "anthropic":
      return client((await import("@ai-sdk/anthropic")).createAnthropic(settings));
    case "openai":
      return client((await import("@ai-sdk/openai")).createOpenAI(settings).chat);
    case "gemini":
      return client((await import("@ai-sdk/google")).createGoogleGenerativeAI(settings));
    case "compatible": {
      const { createOpenAICompatible } = await import("@ai-sdk/openai-compatible");
      const features = { includeUsage: true, supportsStructuredOutputs: true };
      return client(createOpenAICompatible({ ...settings, ...features, name: "compatible", baseURL: `${baseURL}` }));
    }
  }
}
