import { RpcError } from "../protocol/failures.js";
import { asText } from "../protocol/json.js";
import { type Notification, RPC_CODE } from "../protocol/json-rpc.js";
import { RESOURCE_UPDATED } from "../runtime/offerings/relayed-server.js";
import type { Logger } from "../system/log.js";
import type { Route } from "./exposed-resources.js";
import type { MeshServer } from "./mesh-server.js";
import { ServerWatch } from "./server-watch.js";

/** The gateway hears of tools from the registry. */
const TOOLS_CHANGED = "notifications/tools/list_changed";

/** Listens to each agent that serves more than tools, and keeps the clients' subscriptions at them. */
export class Watches {
  readonly #log: Logger;
  readonly #announce: (notification: Notification) => void;
  readonly #watches = new Map<string, { server: MeshServer; watch: ServerWatch }>();
  /** By the URI that clients use. They outlast an agent that leaves the mesh and comes back. */
  readonly #subscriptions = new Map<string, { label: string; uri: string }>();
  #closed = false;

  constructor(log: Logger, announce: (notification: Notification) => void) {
    this.#log = log;
    this.#announce = announce;
  }

  update(servers: MeshServer[]): void {
    for (const [label, { server, watch }] of this.#watches) {
      if (!servers.some(({ binding }) => binding === server.binding)) {
        this.#watches.delete(label);
        void watch.close();
      }
    }
    for (const server of this.#closed ? [] : servers) {
      (this.#watches.get(server.label)?.watch ?? this.#add(server)).follow();
    }
  }

  async subscribe(asked: string, { server: { label }, uri }: Route): Promise<void> {
    const watch = this.#watches.get(label)?.watch;
    if (!watch) {
      throw new RpcError({
        code: RPC_CODE.methodNotFound,
        message: `${label} takes no subscriptions through this gateway.`,
      });
    }
    await watch.subscribe(uri);
    this.#subscriptions.set(asked, { label, uri });
  }

  unsubscribe(asked: string): void {
    const ended = this.#subscriptions.get(asked);
    this.#subscriptions.delete(asked);
    if (ended && !this.#at(ended.label).some(([, { uri }]) => uri === ended.uri)) {
      this.#watches.get(ended.label)?.watch.unsubscribe(ended.uri);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#watches.values()].map(({ watch }) => watch.close()));
  }

  #add(server: MeshServer): ServerWatch {
    const watch = new ServerWatch(server.binding, this.#log, (notification) =>
      this.#passOn(server.label, notification),
    );
    for (const [, { uri }] of this.#at(server.label)) {
      watch.restore(uri);
    }
    this.#watches.set(server.label, { server, watch });
    return watch;
  }

  #at(label: string): [string, { uri: string }][] {
    return [...this.#subscriptions].filter(([, subscription]) => subscription.label === label);
  }

  #passOn(label: string, notification: Notification): void {
    const { method, params } = notification;
    if (method !== RESOURCE_UPDATED) {
      if (method !== TOOLS_CHANGED) {
        this.#announce(notification);
      }
      return;
    }
    // A subscription's URI may have the server's name before it, and the change may be to a part of that resource.
    const changed = asText(params?.uri);
    const concerned = this.#at(label).filter(([, { uri }]) => changed.startsWith(uri));
    for (const uri of new Set(concerned.map(([asked, own]) => asked + changed.slice(own.uri.length)))) {
      this.#announce({ method, params: { ...params, uri } });
    }
  }
}
