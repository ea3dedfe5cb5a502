import { LRUCache } from "lru-cache";
import { AccessDeniedError, MeshError } from "../../protocol/errors.js";
import type { Provider } from "../../protocol/wiring.js";
import type { Binding } from "../calling/binding.js";
import type { Caller } from "../context.js";
import type { Host } from "../host.js";

const FRESH_MS = 2000;

/**
 * Finds the tools that a consumer asks its provider to run. The request's endpoint is only ever a key to look up:
 * what is dialled, and whose certificate is expected there, comes from the registry.
 */
export class KnownTools {
  readonly #host: Host;
  /** By tool name. While the registry is down, its last answer stands. */
  readonly #providers = new LRUCache<string, Provider[]>({
    max: 1024,
    ttl: FRESH_MS,
    allowStaleOnFetchRejection: true,
    ignoreFetchAbort: true,
    fetchMethod: (name) => this.#lookUp(name),
  });

  constructor(host: Host) {
    this.#host = host;
  }

  async bindingFor(name: string, endpoint: string, caller: Caller | undefined): Promise<Binding> {
    const { outbound, config, entity } = this.#host;
    // The tool will see this agent's certificate, so a caller of another entity would gain this agent's rights.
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
    // A call within one agent is exempt from access rules, so a guarded tool of this agent must not be run here.
    const own = provider.agent_id === config.id ? this.#host.find(name)?.definition : undefined;
    if (own?.allow || own?.authRequired) {
      throw new AccessDeniedError(`"${name}" is guarded, and is not run for other agents.`);
    }

    const binding = outbound.bind({ capability: provider.capability });
    binding.connect([provider]);
    return binding;
  }

  async #lookUp(name: string): Promise<Provider[]> {
    const agents = await this.#host.registry.agents({ status: "healthy", tool: name });
    return agents.flatMap(({ id: agent_id, name: agent_name, endpoint, identity, capabilities }) =>
      (capabilities ?? [])
        .filter(({ function_name, name: capability }) => function_name === name && capability)
        .map(({ name: capability }) => ({ agent_id, agent_name, endpoint, identity, capability, function_name: name })),
    );
  }
}

function originIn(url: string): string {
  return /^https?:/.test(url) && URL.canParse(url) ? new URL(url).origin : url;
}
