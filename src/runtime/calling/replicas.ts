import type { Target } from "./targets.js";

/** The draw for a call that has failed once. It goes to a canary only if nothing else is left. */
export const NEVER_CANARY = 100;

/** The replicas that one call chooses among. They are a canary's if `draw`, from 0 up to 100, is within its share. */
export function replicasFor(targets: readonly Target[], draw: number): Target[] {
  const stable = workingReplicas(targets);
  const tier = stable[0]?.provider.tier;
  if (tier === undefined || !targets.some(({ provider }) => provider.canary)) {
    return stable;
  }
  const canaries = workingReplicas(targets.filter(({ provider }) => provider.canary?.beside === tier));
  // An agent that calls its own tools keeps to its own version.
  if (stable.some(({ local }) => local)) {
    return stable;
  }
  if (canaries.some(({ local }) => local)) {
    return canaries;
  }
  return draw < (canaries[0]?.provider.canary?.percent ?? 0) ? canaries : stable;
}

/** The best target whose breaker lets calls through, and those of its replicas whose breakers do. */
function workingReplicas(targets: readonly Target[]): Target[] {
  const best = targets.find(({ breaker }) => breaker.admits());
  if (!best) {
    return [];
  }
  const { tier } = best.provider;
  // MCP Mesh's registry does not say which providers are replicas.
  if (tier === undefined) {
    return [best];
  }
  return targets.filter(({ provider, breaker }) => provider.tier === tier && breaker.admits());
}
