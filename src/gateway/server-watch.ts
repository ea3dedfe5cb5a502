import { Connection } from "../net/mcp/connection.js";
import { initialize } from "../net/mcp/handshake.js";
import { HttpEndpoint } from "../net/mcp/http-endpoint.js";
import { StreamableHttp } from "../net/mcp/streamable-http.js";
import { backoff } from "../protocol/durations.js";
import { messageOf, UnavailableError } from "../protocol/errors.js";
import { HEADER } from "../protocol/headers.js";
import type { Notification } from "../protocol/json-rpc.js";
import type { Binding } from "../runtime/calling/binding.js";
import type { Target } from "../runtime/calling/targets.js";
import type { Logger } from "../system/log.js";

const REQUEST_MS = 20_000;
const RETRY = { firstMs: 500, maxMs: 30_000 };
/** An agent gives a session, and with it a stream for its notifications, to a client that it can ask something. */
const CAPABILITIES = { roots: {} };

/** A session with one replica of an agent, in which the gateway hears of changed lists and resources, and of log messages. */
export class ServerWatch {
  readonly #binding: Binding;
  readonly #log: Logger;
  readonly #onNotification: (notification: Notification) => void;
  readonly #uris = new Set<string>();
  #target: Target | undefined;
  #connection: Connection | undefined;
  #ready: Promise<Connection> | undefined;
  #failures = 0;
  #retry: NodeJS.Timeout | undefined;

  constructor(binding: Binding, log: Logger, onNotification: (notification: Notification) => void) {
    this.#binding = binding;
    this.#log = log;
    this.#onNotification = onNotification;
  }

  /** Call this after each rewiring. It moves to another replica if its own has gone. */
  follow(): void {
    if (!this.#binding.targets.some(({ key }) => key === this.#target?.key)) {
      this.#reconnect();
    }
  }

  async subscribe(uri: string): Promise<void> {
    const connection = await this.#ready;
    if (!connection) {
      throw new UnavailableError("The resource's agent cannot be reached.");
    }
    await connection.request("resources/subscribe", { uri }, { timeoutMs: REQUEST_MS });
    this.#uris.add(uri);
  }

  /** For a subscription that was made before the agent left the mesh and came back. */
  restore(uri: string): void {
    this.#uris.add(uri);
  }

  unsubscribe(uri: string): void {
    this.#uris.delete(uri);
    const options = { timeoutMs: REQUEST_MS };
    this.#ready?.then((connection) => connection.request("resources/unsubscribe", { uri }, options)).catch(() => {});
  }

  async close(): Promise<void> {
    const connection = this.#connection;
    clearTimeout(this.#retry);
    this.#connection = undefined;
    this.#ready = undefined;
    await connection?.transport.close();
  }

  #reconnect(): void {
    void this.close();
    const [target] = this.#binding.targets;
    this.#target = target;
    if (!target) {
      return;
    }
    const { http, peer } = target.breaker;
    // By this header the agent knows a member of the mesh from an application.
    const headers = { [HEADER.timeout]: String(REQUEST_MS / 1000) };
    const transport = new StreamableHttp(
      new HttpEndpoint({ http, peer, path: "/mcp", headers, maxBytes: target.maxBytes }),
    );
    const tryLater = (): void => {
      if (this.#connection === connection) {
        clearTimeout(this.#retry);
        this.#retry = setTimeout(
          () => this.#reconnect(),
          backoff(this.#failures++, RETRY.firstMs, RETRY.maxMs),
        ).unref();
      }
    };
    const connection: Connection = new Connection(transport, { onEnd: tryLater, onNoise() {} });
    connection.listener = { ...connection.listener, onNotification: this.#onNotification };
    this.#connection = connection;
    this.#ready = this.#open(connection);
    this.#ready.catch((error) => {
      this.#log.debug(`Cannot listen to ${target.agentId}: ${messageOf(error)}`);
      tryLater();
    });
  }

  async #open(connection: Connection): Promise<Connection> {
    await connection.start();
    await initialize(connection, CAPABILITIES, REQUEST_MS);
    this.#failures = 0;
    const options = { timeoutMs: REQUEST_MS };
    await Promise.allSettled([...this.#uris].map((uri) => connection.request("resources/subscribe", { uri }, options)));
    return connection;
  }
}
