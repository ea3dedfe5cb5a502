import { LRUCache } from "lru-cache";
import { type HttpClient, splitUrl } from "../../net/client.js";
import { type PendingCall, ToolCall, type ToolRequest } from "../../net/tool-call.js";
import type { Provider } from "../../protocol/wiring.js";
import type { Logger } from "../../system/log.js";
import type { Catalog } from "../catalog.js";
import type { AgentConfig } from "../config.js";
import type { Executor } from "../executor.js";
import { Endpoint } from "./endpoint.js";
import { LocalCall } from "./local-call.js";
import { Sessions } from "./sessions.js";

export interface DialerParts {
  config: AgentConfig;
  http: HttpClient;
  catalog: Catalog;
  executor: Executor;
  log: Logger;
}

const MAX_ENDPOINTS = 4096;

/** What all of an agent's dependencies share: connections, each provider's health, and sessions. */
export class Dialer {
  readonly config: AgentConfig;
  readonly sessions: Sessions;
  readonly #parts: DialerParts;
  readonly #endpoints = new LRUCache<string, Endpoint>({ max: MAX_ENDPOINTS });

  constructor(parts: DialerParts) {
    this.#parts = parts;
    this.config = parts.config;
    this.sessions = new Sessions(parts.config.sessionTtlMs);
  }

  isSelf(provider: Provider): boolean {
    return provider.agent_id === this.config.id;
  }

  /** Undefined for a provider that cannot be called from here, such as one that serves no HTTP. */
  endpointOf(provider: Provider): Endpoint | undefined {
    const { agent_id, endpoint: url } = provider;
    if (!this.isSelf(provider) && !(/^https?:/.test(url) && URL.canParse(url))) return undefined;
    const key = `${agent_id} ${url}`;
    const { http, log } = this.#parts;
    const endpoint = this.#endpoints.get(key) ?? new Endpoint(agent_id, splitUrl(url).peer, http, log);
    this.#endpoints.set(key, endpoint);
    return endpoint;
  }

  place(provider: Provider, endpoint: Endpoint, request: ToolRequest): PendingCall {
    const { http, catalog, executor } = this.#parts;
    return this.isSelf(provider)
      ? new LocalCall(catalog, executor, request)
      : new ToolCall(http, endpoint.peer, request);
  }
}
