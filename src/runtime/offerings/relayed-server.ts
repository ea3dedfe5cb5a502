import type { JsonObject } from "../../protocol/json.js";
import type { Notification } from "../../protocol/json-rpc.js";
import { LIMITS } from "../../protocol/limits.js";
import { type Call, currentCall } from "../call.js";
import { parseDefinition } from "./definition-checks.js";
import { Offering } from "./offering.js";

export const RESOURCE_UPDATED = "notifications/resources/updated";

interface MethodFacts {
  /** The capability of a server that answers it. */
  capability: string;
  /** The answer where there is no such server. Left out if that is an error. */
  nothing?: JsonObject;
}

export type RelayedMethod =
  | "resources/list"
  | "resources/templates/list"
  | "resources/read"
  | "prompts/list"
  | "prompts/get"
  | "completion/complete";

export const RELAYED_METHODS: Record<RelayedMethod, MethodFacts> = {
  "resources/list": { capability: "resources", nothing: { resources: [] } },
  "resources/templates/list": { capability: "resources", nothing: { resourceTemplates: [] } },
  "resources/read": { capability: "resources" },
  "prompts/list": { capability: "prompts", nothing: { prompts: [] } },
  "prompts/get": { capability: "prompts" },
  "completion/complete": { capability: "completions", nothing: { completion: { values: [] } } },
};

/** Where a relay's resources and prompts come from: one MCP server for a bridge, and the mesh for a gateway. */
export interface ServerBehind {
  readonly instructions: string | undefined;
  /** The server's own error is an RpcError. */
  request(method: RelayedMethod, params: JsonObject, call: Call): Promise<JsonObject>;
  subscribe(uri: string): Promise<void>;
  unsubscribe(uri: string): void;
}

/** All that a relay serves beside its tools. Each method is an offering, so that its requests take the inbound chain. */
export class RelayedServer {
  readonly offerings: ReadonlyMap<RelayedMethod, Offering>;
  /** Who may use any of it. */
  readonly rules: { name: string; allow?: readonly string[] };
  readonly #behind: ServerBehind;
  readonly #held = new Map<string, { clients: number; subscribed: Promise<void> }>();
  readonly #listeners = new Set<(notification: Notification) => void>();

  constructor(behind: ServerBehind, agentName: string, allow?: readonly string[]) {
    const offeringFor = (name: RelayedMethod): Offering => {
      // Every handler runs within its call.
      const execute = (params: JsonObject): Promise<JsonObject> =>
        behind.request(name, params, currentCall.getStore() as Call);
      return new Offering(
        "resource",
        { ...parseDefinition("tool", { name, allow, execute }), relayed: true },
        agentName,
      );
    };
    const methods = Object.keys(RELAYED_METHODS) as RelayedMethod[];
    this.offerings = new Map(methods.map((method) => [method, offeringFor(method)]));
    this.rules = { name: agentName, allow };
    this.#behind = behind;
  }

  get instructions(): string | undefined {
    return this.#behind.instructions;
  }

  /** Keeps a subscription for one more client. Call `release` later, also if this rejects. */
  hold(uri: string): Promise<void> {
    const held = this.#held.get(uri) ?? { clients: 0, subscribed: this.#subscribe(uri) };
    held.clients++;
    this.#held.set(uri, held);
    return held.subscribed;
  }

  release(uri: string): void {
    const held = this.#held.get(uri);
    if (!held || --held.clients > 0) {
      return;
    }
    this.#held.delete(uri);
    // Another client may have subscribed by the time that the first request has been answered.
    held.subscribed.then(
      () => this.#held.has(uri) || this.#behind.unsubscribe(uri),
      () => {},
    );
  }

  /** Passes on a notification of the server that belongs to no call. */
  announce(notification: Notification): void {
    for (const listener of this.#listeners) {
      listener(notification);
    }
  }

  onNotification(listener: (notification: Notification) => void): void {
    this.#listeners.add(listener);
  }

  async #subscribe(uri: string): Promise<void> {
    if (this.#held.size >= LIMITS.subscriptions) {
      throw new Error(`All clients together have at most ${LIMITS.subscriptions} subscriptions.`);
    }
    await this.#behind.subscribe(uri);
  }
}
