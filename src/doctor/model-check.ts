import { type HttpClient, peerAt } from "../net/client.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { readJson } from "../protocol/json.js";
import type { AgentEntry } from "../protocol/listing.js";
import { STREAM_TAG } from "../runtime/llm/markers.js";
import { MODELS_PATH, type ModelStanding, standingsSchema } from "../runtime/llm/model-standing.js";
import type { Check } from "./check.js";

/** Longer than a provider waits for its vendor. */
const PROBE = { timeoutMs: 8000, maxBytes: 1024 * 1024 };

type Finding = ModelStanding & { agent: string };

export const MODEL_CHECK: Check = {
  id: "models",
  title: "Vendors still list the models of providers on this machine",
  fatal: false,
  after: "registry",
  remedy:
    "Check the model's name, that the provider's base URL is the right server, and that its key has access to the model. " +
    "If the model is retired, `meshctl man vendors` names a current one for each vendor.",
  async problems({ probes, connect }) {
    const answering = (await probes()).filter(({ problem }) => problem === undefined).map(({ agent }) => agent);
    const providers = answering.filter(({ capabilities }) =>
      capabilities?.some(({ tags }) => tags?.includes(STREAM_TAG)),
    );
    const { http } = await connect();
    const findings = (await Promise.all(providers.map((agent) => findingsAt(http, agent)))).flat();

    // Replicas would each say the same.
    const sentences = (...statuses: Finding["status"][]): string[] => [
      ...new Set(findings.filter(({ status }) => statuses.includes(status)).map(describe)),
    ];
    const problems = sentences("gone", "retiring");
    const unchecked = sentences("unknown");
    if (problems.length > 0) {
      return [...problems, ...unchecked];
    }
    // It passes only if every model was found.
    if (unchecked.length > 0 || findings.length === 0) {
      throw new MeshError(unchecked.join(" ") || "no LLM provider runs here", { code: "UNSUPPORTED" });
    }
    return [];
  },
};

async function findingsAt(http: HttpClient, { name: agent, endpoint, identity }: AgentEntry): Promise<Finding[]> {
  const unknown = (detail: string): Finding[] => [{ agent, model: "its model", status: "unknown", detail }];
  try {
    const { text } = await http.request(peerAt(endpoint, identity), { method: "GET", path: MODELS_PATH }, PROBE);
    const models = standingsSchema.safeParse(readJson(text).value).data?.models;
    return models?.map((standing) => ({ ...standing, agent })) ?? unknown("the agent does not say");
  } catch (error) {
    return unknown(messageOf(error));
  }
}

function describe({ agent, model, status, detail }: Finding): string {
  if (status === "unknown") {
    return `${agent}: ${model} could not be checked, because ${detail}.`;
  }
  const fate = status === "gone" ? "no longer lists" : `will retire${detail ? ` on ${detail}` : ""}`;
  return `${agent} offers ${model}, which its vendor ${fate}.`;
}
