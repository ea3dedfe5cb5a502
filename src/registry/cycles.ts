import { compileSelector, isMatch } from "../protocol/selection.js";
import { type CapabilityIndex, queryKey } from "./capability-index.js";
import type { Need, Offer } from "./member.js";

/** A node of the graph: a tool leads to what it requires, and a requirement to every tool that would meet it. */
type Node = Offer | Need;

/**
 * Finds a cycle of required dependencies that these tools of one agent would close, as a list of capabilities.
 * No tool on such a cycle could ever become available.
 */
export function findCycle(index: CapabilityIndex, joining: readonly Offer[]): string[] | undefined {
  const requirements = (offer: Offer): Need[] => offer.needs.filter((need) => need.required);
  const ownRequirements = new Set(joining.flatMap(requirements).map((need) => need.selector.capability));
  // The mesh has no cycle yet, so a new one passes through a joining tool that both requires and is asked for.
  const roots = joining.filter(
    (offer) =>
      requirements(offer).length > 0 && (ownRequirements.has(offer.capability) || index.queriesFor(offer).length > 0),
  );

  const joiningBy = new Map(joining.map((offer): [string | undefined, Offer[]] => [offer.capability, []]));
  for (const offer of joining) joiningBy.get(offer.capability)?.push(offer);

  const successors = (node: Node): Node[] => {
    if ("tool" in node) return requirements(node);
    const matcher = node.query?.matcher ?? compileSelector(node.selector, node.consumer.namespace);
    const others = [...index.offers(node.selector.capability)].filter(({ agentId }) => agentId !== joining[0]?.agentId);
    return [...(joiningBy.get(node.selector.capability) ?? []), ...others].filter((offer) => isMatch(matcher(offer)));
  };
  // Needs that ask the same thing are one node.
  const identity = (node: Node): unknown => ("tool" in node ? node : (node.query?.key ?? queryKey(node)));

  // Depth first, with a stack of our own because a chain may be as long as the mesh is large.
  const state = new Map<unknown, "on the path" | "done">();
  const path: { node: Node; unvisited: Node[] }[] = [];
  while (path.length > 0 || roots.length > 0) {
    const step = path.at(-1);
    const next = step ? step.unvisited.pop() : roots.pop();
    if (!next) {
      if (step) state.set(identity(step.node), "done");
      path.pop();
    } else if (state.get(identity(next)) === "on the path") {
      const loop = path.slice(path.findIndex(({ node }) => identity(node) === identity(next)));
      const names = loop.flatMap(({ node }) => ("tool" in node ? [node.capability] : []));
      return [...names, ...names.slice(0, 1)];
    } else if (!state.has(identity(next))) {
      state.set(identity(next), "on the path");
      path.push({ node: next, unvisited: successors(next) });
    }
  }
  return undefined;
}
