import type { IncomingMessage } from "node:http";
import { MUX_PATH, MUX_PROTOCOL } from "../../../net/mux/frames.js";
import type { Upgrade } from "../../../net/upgrade.js";
import { type MuxParts, ProviderConnection } from "./provider-connection.js";

/** Serves plain tool calls over multiplexed connections. */
export class McpOverMux {
  hasBeenCalled = false;
  readonly #parts: MuxParts;
  readonly #connections = new Set<ProviderConnection>();
  #closing = false;

  constructor(parts: MuxParts) {
    this.#parts = parts;
  }

  upgradeFor(isWelcome: (request: IncomingMessage) => boolean): Upgrade {
    return {
      path: MUX_PATH,
      protocol: MUX_PROTOCOL,
      allows: (request) => !this.#closing && isWelcome(request),
      serve: (socket) => {
        const connection = new ProviderConnection(socket, this.#parts);
        this.hasBeenCalled = true;
        this.#connections.add(connection);
        socket.once("close", () => this.#connections.delete(connection));
      },
    };
  }

  /** Gives answers up to `timeoutMs` to be written out. */
  async close(timeoutMs: number): Promise<void> {
    this.#closing = true;
    await Promise.all([...this.#connections].map((connection) => connection.close(timeoutMs)));
  }
}
