import { LRUCache } from "lru-cache";
import { type HttpClient, peerAt } from "../../net/client.js";
import { type PendingCall, ToolCall, type ToolRequest } from "../../net/tool-call.js";
import type { Provider } from "../../protocol/wiring.js";
import { atMost } from "../../system/caches.js";
import type { Logger } from "../../system/log.js";
import type { MeshTls } from "../../tls/mesh-tls.js";
import type { Catalog } from "../catalog.js";
import type { AgentConfig } from "../config.js";
import type { Executor } from "../executor.js";
import type { Tracer } from "../observing/tracer.js";
import { Endpoint } from "./endpoint.js";
import { LocalCall } from "./local-call.js";
import { Sessions } from "./sessions.js";

export interface DialerParts {
  config: AgentConfig;
  http: HttpClient;
  tls: MeshTls | undefined;
  catalog: Catalog;
  executor: Executor;
  tracer: Tracer;
  log: Logger;
}

const MAX_ENDPOINTS = 4096;

/** What all of an agent's dependencies share: connections, each provider's health, and sessions. */
export class Dialer {
  readonly config: AgentConfig;
  readonly tracer: Tracer;
  readonly sessions: Sessions;
  readonly #parts: DialerParts;
  readonly #endpoints = new LRUCache<string, Endpoint>(atMost(MAX_ENDPOINTS));

  constructor(parts: DialerParts) {
    this.#parts = parts;
    this.config = parts.config;
    this.tracer = parts.tracer;
    this.sessions = new Sessions(parts.config.sessionTtlMs);
  }

  isSelf(provider: Provider): boolean {
    return provider.agent_id === this.config.id;
  }

  /**
   * Undefined for a provider that cannot be called from here: one that serves no HTTP, or one that could not prove
   * to be of the `entity` asked for. That is checked here too, because MCP Mesh's registry ignores it.
   */
  endpointOf(provider: Provider, entity: string | undefined): Endpoint | undefined {
    const { agent_id, endpoint: url, identity } = provider;
    const { tls } = this.config;
    const scheme = entity || tls?.mode === "strict" ? /^https:/ : /^https?:/;
    if (entity && (!tls || (identity?.entity ?? entity) !== entity)) return undefined;
    if (!URL.canParse(url) || !(this.isSelf(provider) || scheme.test(url))) return undefined;
    const expect = identity ?? (entity ? { entity } : undefined);
    const key = `${agent_id} ${url} ${expect?.entity} ${identity?.id}`;
    const { http, log } = this.#parts;
    const endpoint = this.#endpoints.get(key) ?? new Endpoint(agent_id, peerAt(url, expect), http, log);
    this.#endpoints.set(key, endpoint);
    return endpoint;
  }

  place(provider: Provider, endpoint: Endpoint, request: ToolRequest): PendingCall {
    const { config, http, catalog, executor, tls } = this.#parts;
    if (!this.isSelf(provider)) return new ToolCall(http, endpoint.peer, request);
    return new LocalCall(
      catalog,
      executor,
      { name: config.name, entity: tls?.identity?.entity, verified: true },
      request,
    );
  }
}
