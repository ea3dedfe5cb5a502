// MCP Mesh's Python and Java agents send spans only through Redis. Without it, their traces are missing or have gaps.
import type { RegistryClient } from "../net/registry-client.js";
import type { TraceBody, TraceStatus } from "../protocol/traces.js";

interface ForeignAgent {
  id: string;
  name: string;
  runtime: string;
}

const RUNTIMES = new Map([
  ["python", "Python"],
  ["java", "Java"],
]);
const NAMES_SHOWN = 5;
const SETTINGS = "REDIS_URL and MCP_MESH_DISTRIBUTED_TRACING_ENABLED=true (--dte)";

/** Why there may be no trace of a call, if the mesh has agents whose spans cannot arrive. */
export async function explainMissingSpans(registry: RegistryClient): Promise<string | undefined> {
  const agents = await foreignAgents(registry);
  return agents.length > 0 ? advise(registry, agents) : undefined;
}

/** Why a trace lacks the spans of an agent that it passed through, if Redis is the reason. */
export async function explainGaps(registry: RegistryClient, { spans }: TraceBody): Promise<string | undefined> {
  const ids = new Set(spans.map(({ span_id }) => span_id));
  const parents = new Set(spans.map(({ parent_span }) => parent_span));
  const unanswered = spans.filter(
    ({ kind, span_id, running }) => kind === "attempt" && !running && !parents.has(span_id),
  );
  const lacksParent = spans.some(({ parent_span }) => parent_span !== null && !ids.has(parent_span));
  if (unanswered.length === 0 && !lacksParent) {
    return undefined;
  }

  const reporters = new Set(spans.map(({ agent_name }) => agent_name));
  const silent = (await foreignAgents(registry)).filter(({ name }) => !reporters.has(name));
  const called = silent.filter(({ id }) => unanswered.some(({ attributes }) => attributes.target_agent === id));
  if (called.length > 0) {
    return `This trace has a gap. ${await advise(registry, called)}`;
  }
  if (lacksParent && silent.length > 0) {
    return `This trace began at a caller that sent no span. ${await advise(registry, silent)}`;
  }
  return undefined;
}

/** Advice is not worth failing a command for, so a registry that does not answer has no such agents. */
async function foreignAgents(registry: RegistryClient): Promise<ForeignAgent[]> {
  const agents = await registry.agents({}).catch(() => []);
  return agents.filter(({ runtime }) => RUNTIMES.has(runtime));
}

async function advise(registry: RegistryClient, agents: ForeignAgent[]): Promise<string> {
  const names = [...new Set(agents.map(({ name, runtime }) => `${name} (${RUNTIMES.get(runtime)})`))];
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "";
  const cause = `${names.slice(0, NAMES_SHOWN).join(", ")}${more} can send spans only through Redis`;
  const status = await registry
    .send("GET", "/trace/status")
    .then((response) => registry.read<Partial<TraceStatus>>(response))
    .catch(() => undefined);
  if (status?.consumer?.status === "disabled") {
    return `${cause}, which the registry does not read.\nStart the registry and the agents with ${SETTINGS}.`;
  }
  return `${cause}.\nCheck that Redis is up, and that they and the registry have the same ${SETTINGS}.`;
}
