import { isObject } from "../../../protocol/json.js";
import { LIMITS } from "../../../protocol/limits.js";
import type { RelayedServer } from "../../offerings/relayed-server.js";

/** The resources that one client subscribes to. At a relay, each is also subscribed to where it lives. */
export class Subscriptions {
  readonly #relayed: RelayedServer | undefined;
  readonly #uris = new Set<string>();

  constructor(relayed: RelayedServer | undefined) {
    this.#relayed = relayed;
  }

  async add(uri: string): Promise<void> {
    if (this.#uris.has(uri)) {
      return;
    }
    if (this.#uris.size >= LIMITS.subscriptionsPerClient) {
      throw new Error(`A client has at most ${LIMITS.subscriptionsPerClient} subscriptions.`);
    }
    this.#uris.add(uri);
    try {
      await this.#relayed?.hold(uri);
    } catch (error) {
      this.delete(uri);
      throw error;
    }
  }

  /** Adds those of a `subscriptions/listen`, which has no way to say that one of them has failed. */
  async addListened(params: unknown): Promise<void> {
    const uris = isObject(params) && isObject(params.notifications) ? params.notifications.resourceSubscriptions : [];
    const named = Array.isArray(uris) ? uris.slice(0, LIMITS.subscriptionsPerClient) : [];
    await Promise.allSettled(named.map(async (uri) => typeof uri === "string" && this.add(uri)));
  }

  delete(uri: string): void {
    if (this.#uris.delete(uri)) {
      this.#relayed?.release(uri);
    }
  }

  clear(): void {
    for (const uri of this.#uris) {
      this.delete(uri);
    }
  }

  /** MCP lets a server report a change to a part of the resource that was subscribed to. */
  covers(uri: string): boolean {
    if (this.#uris.has(uri) || !this.#relayed) {
      return this.#uris.has(uri);
    }
    return [...this.#uris].some((whole) => uri.startsWith(whole.endsWith("/") ? whole : `${whole}/`));
  }
}
