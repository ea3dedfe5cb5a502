// Why an agent that the registry knows takes no calls.
import type { RegistryClient } from "../net/registry-client.js";
import { MeshError, UnavailableError } from "../protocol/errors.js";
import { asText, isObject, tryParseJson } from "../protocol/json.js";
import type { AgentEntry, MeshEvent } from "../protocol/listing.js";
import { matchAgents, matchTools } from "../query/agents.js";
import { oneLine, shellWord } from "../system/terminal.js";
import { routeTo, type TargetRequest } from "./route.js";

const PROBE = { timeoutMs: 2000, maxBytes: 1024 * 1024 };
const MAX_REASON_LENGTH = 2000;

/** A better error than `notFound`, if the target means an agent that is unhealthy. */
export async function explainAbsence(
  agents: AgentEntry[],
  registry: RegistryClient,
  request: TargetRequest,
  notFound: MeshError,
): Promise<MeshError | undefined> {
  const { target } = request;
  const meant = agentsMeantBy(target, agents);
  const [agent] = meant.toSorted((one, other) => other.last_seen.localeCompare(one.last_seen));
  if (!agent || meant.some(({ status }) => status === "healthy")) {
    return undefined;
  }
  const own = await ownReason(agent, registry, request).catch(() => undefined);
  const reason = own ?? (await recordedReason(agent, registry).catch(() => undefined));
  const because = reason ? `: ${oneLine(reason).slice(0, MAX_REASON_LENGTH).replace(/\.$/, "")}` : "";
  const message = `${agent.name} is unhealthy${because}.`;
  const hint = `See \`meshctl status ${shellWord(agent.name)}\`, and its log.`;
  // An agent that does not answer may have been stopped long ago, and the tool is then simply gone.
  if (own === undefined && !target.includes(":")) {
    return new MeshError(notFound.message, { code: notFound.code, hint: `Its provider ${message} ${hint}` });
  }
  return new UnavailableError(message, { hint: own === undefined ? hint : undefined });
}

function agentsMeantBy(target: string, agents: AgentEntry[]): AgentEntry[] {
  const [, name] = /^([^:]+):/.exec(target) ?? [];
  try {
    return name ? matchAgents(agents, name) : matchTools(agents, target).map(({ agent }) => agent);
  } catch {
    return [];
  }
}

/** The registry is not told what a health check has found. */
async function ownReason(
  agent: AgentEntry,
  registry: RegistryClient,
  request: TargetRequest,
): Promise<string | undefined> {
  const { peer, prefix, headers = {} } = routeTo(agent, registry, request);
  const { text } = await registry.http.request(peer, { method: "GET", path: `${prefix}/health`, headers }, PROBE);
  const report = tryParseJson(text);
  // Another program may have its port by now.
  if (!isObject(report) || report.agent !== agent.name) {
    return undefined;
  }
  if (report.status !== "unhealthy") {
    return "its health check passes, but it is not back in the mesh yet. Try again in a few seconds";
  }
  const errors = Array.isArray(report.errors) ? report.errors.map((error) => asText(error)) : [];
  return errors.join("; ") || "its health check fails";
}

async function recordedReason({ id }: AgentEntry, registry: RegistryClient): Promise<string | undefined> {
  const { events } = await registry.get<{ events: MeshEvent[] }>("/events", { agent_id: id });
  const departures = events.filter(
    ({ agent_id, event_type }) => agent_id === id && ["unhealthy", "unregister"].includes(event_type),
  );
  const [last] = departures.toSorted((one, other) => other.timestamp.localeCompare(one.timestamp));
  return last?.event_type === "unregister"
    ? "it has stopped, or its health check fails"
    : last && asText(last.data.reason);
}
