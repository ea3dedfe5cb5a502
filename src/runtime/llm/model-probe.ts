import { LRUCache } from "lru-cache";
import type { Host } from "../host.js";
import { MODELS_PATH, type ModelStanding } from "./model-standing.js";

type Ask = () => Promise<ModelStanding>;

/** Anyone who can reach the agent can ask, so the vendor is asked no more often than this. */
const FRESH_MS = 60_000;

const providersOf = new WeakMap<Host, Map<string, Ask>>();

/** Adds a provider's model to those that the agent answers for. The vendor is asked only when somebody wants to know. */
export function reportStanding(host: Host, tool: string, ask: Ask): void {
  const providers = providersOf.get(host) ?? new Map<string, Ask>();
  providersOf.set(host, providers);
  const answers = new LRUCache<string, ModelStanding>({ max: 1, ttl: FRESH_MS, fetchMethod: ask });
  providers.set(tool, () => answers.forceFetch(tool));
  host.addProbe(MODELS_PATH, async () => {
    const offered = [...providers].filter(([name]) => host.find(name));
    const models = await Promise.all(offered.map(([, standing]) => standing()));
    return { ok: true, body: {}, details: { models } };
  });
}
