import { isMatch } from "../../protocol/selection.js";
import type { CapabilityIndex } from "./capability-index.js";
import { matcherFor, queryKey, viewpointOf } from "./eligibility.js";
import type { Need, Offering } from "./member.js";

/** A node of the graph: a tool leads to what it requires, and a requirement to every tool that would meet it. */
type Node = Offering | Need;

/**
 * Finds a cycle of required dependencies that these tools of one agent would close, as a list of capabilities.
 * No tool on such a cycle could ever become available.
 */
export function findCycle(index: CapabilityIndex, joining: readonly Offering[]): string[] | undefined {
  const requirements = (offering: Offering): Need[] => offering.needs.filter((need) => need.required);
  const ownRequirements = new Set(joining.flatMap(requirements).map((need) => need.selector.capability));
  // A new cycle passes through a joining tool that has a required dependency and is one.
  const roots = joining.filter(
    (offering) =>
      requirements(offering).length > 0 &&
      (ownRequirements.has(offering.capability) || index.queriesFor(offering).length > 0),
  );

  const joiningBy = new Map(joining.map((offering): [string | undefined, Offering[]] => [offering.capability, []]));
  for (const offering of joining) {
    joiningBy.get(offering.capability)?.push(offering);
  }

  // A partner's tools must not keep another entity's agent out.
  const counts = (entity: string | undefined): boolean =>
    entity === joining[0]?.entity || !index.partners.isPartner(entity);

  const successors = (node: Node): Node[] => {
    if ("tool" in node) {
      return requirements(node);
    }
    const matcher = node.query?.matcher ?? matcherFor(node.selector, viewpointOf(node), index.partners);
    // The joining tools replace whatever their agent had registered before.
    const others = [...index.offerings(node.selector.capability)].filter(
      ({ agentId, entity }) => agentId !== joining[0]?.agentId && counts(entity),
    );
    return [...(joiningBy.get(node.selector.capability) ?? []), ...others].filter((offering) =>
      isMatch(matcher(offering)),
    );
  };
  // Needs with the same selector are one node.
  const identity = (node: Node): unknown => ("tool" in node ? node : (node.query?.key ?? queryKey(node)));

  // A depth-first search. It keeps its own stack, because a chain through a large mesh would overflow the call stack.
  const state = new Map<unknown, "on the path" | "done">();
  const path: { node: Node; unvisited: Node[] }[] = [];
  while (path.length > 0 || roots.length > 0) {
    const step = path.at(-1);
    const next = step ? step.unvisited.pop() : roots.pop();
    if (!next) {
      if (step) {
        state.set(identity(step.node), "done");
      }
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
