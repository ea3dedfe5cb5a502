// Asks a vendor whether it still has a model.
import { rootMessageOf } from "../../../protocol/errors.js";
import { isObject, type JsonObject, readJson } from "../../../protocol/json.js";
import type { ModelStanding } from "../model-standing.js";
import type { Endpoint } from "./catalog.js";

const TIMEOUT_MS = 5000;

type Standing = Omit<ModelStanding, "model">;

export async function standingAt(endpoint: Endpoint, id: string, send: typeof fetch): Promise<Standing> {
  const { vendor, api, baseURL, google, aws } = endpoint;
  // Azure lists models and not deployments. The other two list theirs in another API, with other permissions.
  if (vendor === "azure" || google || aws) {
    return { status: "unknown", detail: `${vendor} has no list of models at this API` };
  }
  const request = { headers: headersFor(endpoint), signal: AbortSignal.timeout(TIMEOUT_MS) };
  const get = async (path: string): Promise<{ status: number; body: JsonObject }> => {
    const response = await send(`${baseURL}/models${path}`, request);
    const body = readJson(await response.text()).value;
    return { status: response.status, body: isObject(body) ? body : {} };
  };

  try {
    const { status, body } = await get({ anthropic: "?limit=1000", gemini: "?pageSize=1000" }[api as string] ?? "");
    const list = body.data ?? body.models;
    if (status !== 200 || !Array.isArray(list)) {
      return { status: "unknown", detail: `the vendor gave no list of models (HTTP ${status})` };
    }
    const listed = list.filter(isObject).find((entry) => isEntryFor(entry, id, vendor));
    if (listed) {
      return standingOf(listed);
    }
    // An alias is not in the list, but can be asked for by name.
    const single = await get(`/${id.replace(/^models\//, "")}`);
    return single.status === 200 && (single.body.id ?? single.body.name) ? standingOf(single.body) : { status: "gone" };
  } catch (error) {
    return { status: "unknown", detail: `the vendor did not answer: ${rootMessageOf(error)}` };
  }
}

function headersFor({ api, apiKey }: Endpoint): Record<string, string> {
  if (!apiKey) {
    return {};
  }
  if (api === "anthropic") {
    return { "x-api-key": apiKey, "anthropic-version": "2023-06-01" };
  }
  return api === "gemini" ? { "x-goog-api-key": apiKey } : { authorization: `Bearer ${apiKey}` };
}

function isEntryFor(entry: JsonObject, id: string, vendor: string): boolean {
  // Ollama adds a tag, Google a prefix, and OpenRouter lists no variants such as `:nitro`.
  const spellings = [id, `${id}:latest`, `models/${id}`, vendor === "openrouter" ? id.replace(/:\w+$/, "") : id];
  return spellings.includes(String(entry.id ?? entry.name));
}

/** `lifecycle` and `retires_at` are Anthropic's, and `shutdown_date` is OpenAI's. */
function standingOf({ lifecycle, retires_at, shutdown_date }: JsonObject): Standing {
  if (lifecycle === "retired") {
    return { status: "gone" };
  }
  const [date] = /^\d{4}-\d\d-\d\d/.exec(String(retires_at ?? shutdown_date)) ?? [];
  return date || lifecycle === "deprecated" ? { status: "retiring", detail: date } : { status: "listed" };
}
