import type { GraphNeed, GraphNode, MeshGraph } from "../../protocol/explanation.js";
import type { Match } from "../../protocol/selector.js";
import type { Member, Need, Offering } from "../directory/member.js";
import { rankingOf, shownLlmToolsOf } from "../directory/wiring.js";

/** The wiring that consumers hold now, with each agent's replicas as one node. */
export function graphOf(members: Iterable<Member>): MeshGraph {
  const groups = new Map<string, Member[]>();
  for (const member of members) {
    const group = groups.get(nodeId(member)) ?? [];
    group.push(member);
    groups.set(nodeId(member), group);
  }
  const nodes = [...groups].map(([id, group]) => describeNode(id, group));
  return { nodes: nodes.sort((a, b) => a.name.localeCompare(b.name) || a.id.localeCompare(b.id)) };
}

function nodeId({ name, record: { identity, registration } }: Member): string {
  return [identity?.entity, registration.namespace, name].filter(Boolean).join("/");
}

function describeNode(id: string, group: Member[]): GraphNode {
  const healthy = group.filter((member) => member.healthy);
  const latest = group.reduce((a, b) => (b.record.updatedAt > a.record.updatedAt ? b : a));
  return {
    id,
    name: latest.name,
    namespace: latest.record.registration.namespace,
    healthy: healthy.length > 0,
    agent_ids: (healthy.length > 0 ? healthy : [latest]).map((member) => member.id),
    // Replicas ask the same things, except in the middle of an upgrade.
    needs: distinct(healthy.flatMap(({ offerings }) => offerings.flatMap(({ needs }) => needs.map(describeNeed)))),
  };
}

function describeNeed(need: Need): GraphNeed {
  const { consumer, kind, selector, required } = need;
  const rankings =
    kind === "llm_filter"
      ? shownLlmToolsOf(consumer).flatMap((tool) => (tool.need === need ? [tool.ranking] : []))
      : [rankingOf(need)];
  return {
    function_name: consumer.tool.function_name,
    kind,
    capability: selector.capability ?? "*",
    required,
    providers: rankings.flatMap(describeProviders),
  };
}

function describeProviders(ranking: readonly Match<Offering>[]): GraphNeed["providers"] {
  const tools = ranking.map(({ candidate: { member, tool } }) => ({
    node: nodeId(member),
    function_name: tool.function_name,
  }));
  return distinct(tools).map((tool, position) => ({ ...tool, fallback: position > 0 }));
}

function distinct<T>(values: T[]): T[] {
  return [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];
}
