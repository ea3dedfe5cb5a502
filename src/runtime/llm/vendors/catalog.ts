// Where each vendor is, and what it is called with. Nothing here loads a client or sends a request.
import { MeshError } from "../../../protocol/errors.js";
import { checkUrl, type Env, readEnv, setting } from "../../../system/env.js";
import type { VendorAccess } from "../types.js";
import { vendorOf } from "./names.js";
import type { Dialect } from "./schemas.js";

/** The APIs that we speak. */
export type Api = "anthropic" | "responses" | "chat" | "gemini" | "bedrock";

interface Vendor {
  dialect: Dialect;
  api: Api;
  /** Variables, of which the first that is set counts. */
  keys: string[];
  urls: string[];
  origin?: string;
  /** The API's path under a base URL that has this path, which has no slash at its end. */
  pathUnder(given: string): string;
  keyOptional?: boolean;
}

/** Anthropic's and Google's SDKs add the API's version to any base URL. One that has it already is taken too. */
function withVersion(version: string): (given: string) => string {
  return (given) => (/\/v\d+((alpha|beta)\d*)?$/.test(given) ? given : `${given}/${version}`);
}

const VENDORS = new Map<string, Vendor>(
  Object.entries({
    anthropic: {
      dialect: "anthropic",
      api: "anthropic",
      keys: ["ANTHROPIC_API_KEY"],
      urls: ["ANTHROPIC_BASE_URL", "ANTHROPIC_API_BASE"],
      origin: "https://api.anthropic.com",
      pathUnder: withVersion("v1"),
    },
    openai: { ...compatible("openai"), dialect: "openai", origin: "https://api.openai.com", keyOptional: false },
    azure: {
      dialect: "openai",
      api: "responses",
      keys: ["AZURE_OPENAI_API_KEY", "AZURE_API_KEY"],
      urls: ["AZURE_OPENAI_ENDPOINT", "AZURE_BASE_URL", "AZURE_API_BASE"],
      pathUnder: (given) => (given.endsWith("/v1") ? given : `${given.replace(/\/openai(\/.*)?$/, "")}/openai/v1`),
    },
    gemini: {
      dialect: "gemini",
      api: "gemini",
      keys: ["GOOGLE_API_KEY", "GEMINI_API_KEY", "GOOGLE_GENERATIVE_AI_API_KEY"],
      urls: ["GOOGLE_GEMINI_BASE_URL", "GEMINI_API_BASE"],
      origin: "https://generativelanguage.googleapis.com",
      pathUnder: withVersion("v1beta"),
    },
    vertex_ai: {
      dialect: "gemini",
      api: "gemini",
      keys: ["GOOGLE_VERTEX_API_KEY"],
      urls: ["GOOGLE_VERTEX_BASE_URL"],
      pathUnder: (given) => (given.includes("/publishers/") ? given : `${withVersion("v1")(given)}/publishers/google`),
    },
    bedrock: {
      dialect: "anthropic",
      api: "bedrock",
      keys: ["AWS_BEARER_TOKEN_BEDROCK"],
      urls: ["AWS_ENDPOINT_URL_BEDROCK_RUNTIME", "AWS_ENDPOINT_URL"],
      pathUnder: (given) => given,
    },
    ollama: { ...compatible("ollama"), origin: "http://localhost:11434" },
    openrouter: {
      ...compatible("openrouter"),
      origin: "https://openrouter.ai",
      pathUnder: (given) => given || "/api/v1",
      keyOptional: false,
    },
  }),
);

/** Any other name stands for a server that speaks OpenAI's chat API. */
function compatible(name: string): Vendor {
  const prefix = name.toUpperCase().replaceAll("-", "_");
  return {
    dialect: "compatible",
    api: "chat",
    keys: [`${prefix}_API_KEY`],
    urls: [`${prefix}_BASE_URL`, `${prefix}_API_BASE`],
    pathUnder: (given) => given || "/v1",
    keyOptional: true,
  };
}

/** One vendor as one agent reaches it. */
export interface Endpoint {
  vendor: string;
  dialect: Dialect;
  api: Api;
  /** The user chose `api`. */
  isApiFixed: boolean;
  apiKey: string | undefined;
  /** Undefined for Vertex and Bedrock, whose clients work it out from the region. */
  baseURL: string | undefined;
  google?: { project: string | undefined; location: string };
  aws?: { region: string; accessKeyId?: string; secretAccessKey?: string; sessionToken?: string };
}

type Lookup = (...variables: string[]) => string | undefined;

/** Throws if the key or the address is missing. */
export function endpointOf(access: VendorAccess & { model: string }, env: Env): Endpoint {
  const name = vendorOf(access.model);
  const first: Lookup = (...variables) => variables.map((each) => env[each]?.trim()).find(Boolean);
  const asServer = compatible(name);
  // Bedrock has OpenAI's chat API too. An address of that kind means it, as under any other name.
  const isChatAddress = access.baseUrl ? /\/v1\/?$/.test(access.baseUrl) : first(...asServer.urls) !== undefined;
  const vendor = name === "bedrock" && isChatAddress ? asServer : (VENDORS.get(name) ?? asServer);
  const google = name === "vertex_ai" ? googleSettings(first) : undefined;
  const aws = vendor.api === "bedrock" ? awsSettings(first) : undefined;

  const apiKey = access.apiKey ?? first(...vendor.keys);
  const hasOtherCredentials = google?.project || (aws?.accessKeyId && aws.secretAccessKey);
  if (!apiKey && !vendor.keyOptional && !hasOtherCredentials) {
    const hint = [
      "Export it, or put it in a file and start with --env-file.",
      google && "To use Google Cloud's default credentials, set GOOGLE_CLOUD_PROJECT instead.",
      aws && "To sign requests instead, set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
    ];
    throw invalid(`There is no API key for ${name}: ${vendor.keys[0]} is not set.`, hint.filter(Boolean).join(" "));
  }

  const given = access.baseUrl ?? first(...vendor.urls) ?? vendor.origin;
  if (!given && !google && !aws) {
    const known = [...VENDORS.keys()].join(", ");
    const hint = VENDORS.has(name)
      ? `Give it as baseUrl or ${vendor.urls[0]}.`
      : `Use one of ${known}, or give an OpenAI-compatible server as baseUrl or ${vendor.urls[0]}.`;
    throw invalid(`There is no address for the vendor "${name}".`, hint);
  }
  const url = given === undefined ? undefined : new URL(checkUrl(given, `The base URL of ${name}`));
  const baseURL = url && url.origin + vendor.pathUnder(url.pathname.replace(/\/$/, ""));

  const chosen = chosenApi(name, vendor, access, env);
  const api = chosen ?? usualApi(vendor, access.model, url);
  return { vendor: name, dialect: vendor.dialect, api, isApiFixed: chosen !== undefined, apiKey, baseURL, google, aws };
}

function usualApi({ api }: Vendor, model: string, url: URL | undefined): Api {
  const name = vendorOf(model);
  if (name === "openai" && /(^|\.)api\.openai\.com$/.test(url?.hostname ?? "")) {
    return "responses";
  }
  // With its whole path, Azure is a compatible server, and has models that take only chat.
  const isAzureAsServer = name === "azure" && url?.pathname.endsWith("/v1") && !/gpt-[5-9]/.test(model);
  return isAzureAsServer ? "chat" : api;
}

function chosenApi(name: string, vendor: Vendor, access: VendorAccess, env: Env): Api | undefined {
  if (vendor.api === "chat" || vendor.api === "responses") {
    return access.api ?? readEnv({ MESH_LLM_API: setting.oneOf("responses", "chat") }, env).MESH_LLM_API;
  }
  if (access.api) {
    throw invalid(`The option api chooses between OpenAI's two APIs, and ${name} has neither.`, "Leave it out.");
  }
  return undefined;
}

function googleSettings(first: Lookup): Endpoint["google"] {
  return {
    project: first("GOOGLE_VERTEX_PROJECT", "GOOGLE_CLOUD_PROJECT", "VERTEXAI_PROJECT"),
    location: first("GOOGLE_VERTEX_LOCATION", "GOOGLE_CLOUD_LOCATION", "VERTEXAI_LOCATION") ?? "global",
  };
}

function awsSettings(first: Lookup): Endpoint["aws"] {
  const region = first("AWS_REGION", "AWS_DEFAULT_REGION", "AWS_REGION_NAME") ?? "us-east-1";
  // It becomes part of a host name.
  if (!/^[a-z\d-]+$/.test(region)) {
    throw invalid("AWS_REGION is not the name of a region.", "Write it like eu-west-1.");
  }
  return {
    region,
    accessKeyId: first("AWS_ACCESS_KEY_ID"),
    secretAccessKey: first("AWS_SECRET_ACCESS_KEY"),
    sessionToken: first("AWS_SESSION_TOKEN"),
  };
}

function invalid(message: string, hint: string): MeshError {
  return new MeshError(message, { code: "INVALID_CONFIG", hint });
}
