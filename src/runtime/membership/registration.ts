import { SPLITS_CALLS } from "../../protocol/canary.js";
import type { McpExtras, RegistrationRequest, ToolRequest } from "../../protocol/registration.js";
import type { AgentConfig } from "../config.js";
import type { Catalog } from "../offerings/catalog.js";
import { type Consumer, needsWiring } from "../offerings/injectable.js";
import { Offering } from "../offerings/offering.js";

/**
 * At a breakpoint an agent sends no heartbeat, so it promises few. If it dies, the registry still notices at once,
 * because its watch stream breaks.
 */
const DEBUGGED_INTERVAL_SECONDS = 4 * 3600;

/** What an agent tells the registry about itself. `port` is 0 if it serves no HTTP. */
export async function describeAgent(config: AgentConfig, catalog: Catalog, port: number): Promise<RegistrationRequest> {
  const known = catalog.consumers.filter((consumer) => consumer.capability !== undefined || needsWiring(consumer));
  const tools = await Promise.all(known.map(describeConsumer));
  for (const tool of tools) {
    const isWithheld = config.capabilities && !config.capabilities.includes(tool.capability ?? "");
    if (isWithheld) {
      tool.capability = "";
    }
  }
  return {
    agent_id: config.id,
    name: config.name,
    agent_type: "mcp_agent",
    runtime: "typescript",
    version: config.version,
    description: config.description,
    namespace: config.namespace,
    http_host: config.advertisedHost,
    http_port: port,
    heartbeat_interval: Math.max(config.heartbeatMs / 1000, isDebugged() ? DEBUGGED_INTERVAL_SECONDS : 0),
    features: [SPLITS_CALLS],
    kwargs: config.kwargs,
    mcp_extras: config.capabilities ? undefined : extrasOf(catalog),
    tools,
  };
}

function extrasOf(catalog: Catalog): McpExtras | undefined {
  const kinds = (["resource", "prompt"] as const).filter((kind) => catalog.ofKind(kind).length > 0);
  return kinds.length > 0 ? { serves: [...kinds.map((kind) => `${kind}s`), "completions"] } : undefined;
}

/** The protocol has a place for needs only within a tool. An entry without a capability is offered to nobody. */
async function describeConsumer(consumer: Consumer): Promise<ToolRequest> {
  const entry: ToolRequest =
    consumer instanceof Offering ? await consumer.describe() : { function_name: consumer.name, capability: "" };
  for (const { wired } of consumer.injectables) {
    wired?.describe(entry);
  }
  return entry;
}

function isDebugged(): boolean {
  return process.features.inspector && process.getBuiltinModule("node:inspector").url() !== undefined;
}
