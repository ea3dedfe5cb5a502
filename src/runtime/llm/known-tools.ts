import { LRUCache } from "lru-cache";
import { AccessDeniedError, MeshError } from "../../protocol/errors.js";
import type { Provider } from "../../protocol/wiring.js";
import type { Caller } from "../access.js";
import { Slot } from "../calling/slot.js";
import type { Lifecycle } from "../lifecycle.js";

const FRESH_MS = 2000;

/**
 * Finds the tools that a consumer asks its provider to run. The request's endpoint is only ever a key to look up:
 * what is dialled, and whose certificate is expected there, comes from the registry.
 */
export class KnownTools {
  readonly #lifecycle: Lifecycle;
  /** By tool name. While the registry is down, its last answer stands. */
  readonly #providers = new LRUCache<string, Provider[]>({
    max: 1024,
    ttl: FRESH_MS,
    allowStaleOnFetchRejection: true,
    ignoreFetchAbort: true,
    fetchMethod: (name) => this.#lookUp(name),
  });

  constructor(lifecycle: Lifecycle) {
    this.#lifecycle = lifecycle;
  }

  async slotFor(name: string, endpoint: string, caller: Caller | undefined): Promise<Slot> {
    const { dialer, catalog, config, entity } = this.#lifecycle;
    // The tool will see this agent's certificate, which must not open doors for somebody of another entity.
    if (config.tls && !(caller?.verified && caller.entity === entity)) {
      throw new AccessDeniedError("This provider runs tools only for verified callers of its own entity.");
    }
    const isMeant = (provider: Provider): boolean => originIn(provider.endpoint) === originIn(endpoint);
    const provider =
      (await this.#providers.fetch(name))?.find(isMeant) ??
      (await this.#providers.fetch(name, { forceRefresh: true }))?.find(isMeant);
    if (!provider) {
      throw new MeshError(`The registry knows no tool "${name}" at the endpoint given.`, { code: "UNKNOWN_TOOL" });
    }
    // A call within one agent is exempt from access rules.
    const { allow, authRequired } = (dialer.isSelf(provider) && catalog.get(name)?.definition) || {};
    if (allow || authRequired) throw new AccessDeniedError(`"${name}" is guarded, and is not run for other agents.`);

    const slot = new Slot({ capability: provider.capability }, dialer);
    slot.connect([provider]);
    return slot;
  }

  async #lookUp(name: string): Promise<Provider[]> {
    const agents = await this.#lifecycle.registry.agents({ status: "healthy", tool: name });
    return agents.flatMap(({ id: agent_id, endpoint, identity, capabilities }) =>
      (capabilities ?? [])
        .filter(({ function_name, name: capability }) => function_name === name && capability)
        .map(({ name: capability }) => ({ agent_id, endpoint, identity, capability, function_name: name })),
    );
  }
}

function originIn(url: string): string {
  return /^https?:/.test(url) && URL.canParse(url) ? new URL(url).origin : url;
}
