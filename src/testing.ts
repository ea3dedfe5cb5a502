import { MeshError } from "./protocol/errors.js";
import type { JsonObject } from "./protocol/json.js";
import { didYouMean } from "./protocol/suggest.js";
import type { MeshAgent } from "./runtime/agent.js";
import { autorun } from "./runtime/autorun.js";
import type { McpMeshTool } from "./runtime/calling/proxy.js";
import { Slot } from "./runtime/calling/slot.js";
import { parseDefinition } from "./runtime/definition-checks.js";
import type { MeshApp } from "./runtime/routes/app.js";

// Importing this module keeps every agent of the process from starting by itself.
autorun.suspended = true;

/** Stands in for a provider. It is a tool's `execute`: it may throw, or be an async generator. Null means no provider. */
// biome-ignore lint/suspicious/noExplicitAny: a fake declares the arguments that it expects
export type Fake = ((args: any) => unknown) | null;

export interface TestAgent {
  /** One of the agent's tools, as another agent would be injected with it. */
  tool(name: string): McpMeshTool;
}

const FAKE = "fake ";

/**
 * Runs an agent's tools in this process, with no registry and no port. Each dependency is served by the fake for its
 * capability, or else by one of the agent's own tools, or else is null. A later call replaces the fakes.
 */
export async function testAgent(agent: MeshAgent | MeshApp, fakes: Record<string, Fake> = {}): Promise<TestAgent> {
  const { lifecycle } = agent;
  const { catalog, config, dialer } = lifecycle;
  await lifecycle.standAlone();
  for (const { name } of catalog.all) if (name.startsWith(FAKE)) catalog.remove(name);
  lifecycle.connectOwnTools();

  const offerings = catalog.all;
  const slots = offerings.flatMap(({ allSlots }) => allSlots);
  const connect = (slot: Slot, function_name: string): void =>
    slot.connect([
      { agent_id: config.id, endpoint: `stdio://${config.id}`, function_name, capability: slot.spec.capability },
    ]);

  for (const [capability, execute] of Object.entries(fakes)) {
    const served = slots.filter(({ spec }) => spec.capability === capability);
    if (served.length === 0)
      throw unknown(
        "depends on no",
        capability,
        slots.map(({ spec }) => spec.capability),
      );
    if (execute) lifecycle.add("tool", parseDefinition("tool", { name: FAKE + capability, execute }));
    for (const slot of served) {
      if (execute) connect(slot, FAKE + capability);
      else slot.connect([]);
    }
  }

  function unknown(relation: string, name: string, known: string[]): MeshError {
    return new MeshError(`${config.name} ${relation} "${name}".`, { code: "NOT_FOUND", hint: didYouMean(name, known) });
  }
  return {
    tool(name: string): McpMeshTool<JsonObject> {
      if (!catalog.callable(name))
        throw unknown(
          "has no tool",
          name,
          offerings.map((offering) => offering.name),
        );
      const slot = new Slot({ capability: name }, dialer);
      connect(slot, name);
      return slot.proxy;
    },
  };
}
