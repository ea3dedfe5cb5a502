import { messageOf } from "../../protocol/errors.js";
import { writeJson } from "../../protocol/exact-json.js";
import type { JsonObject } from "../../protocol/json.js";
import { Cancellation } from "../../system/cancellation.js";
import { CallFailure } from "../pending-call.js";
import type { HttpEndpoint } from "./http-endpoint.js";
import type { Transport, TransportEvents } from "./transport.js";

/** The HTTP transport of MCP 2024-11-05. One stream carries all of the server's messages, and the session ends with it. */
export class OlderSse implements Transport {
  readonly #endpoint: HttpEndpoint;
  readonly #closing = new Cancellation();
  #postPath: string | undefined;

  constructor(endpoint: HttpEndpoint) {
    this.#endpoint = endpoint;
  }

  start(events: TransportEvents): Promise<void> {
    return new Promise((resolve, reject) => {
      const stream = this.#endpoint.request({
        method: "GET",
        headers: { accept: "text/event-stream" },
        cancellation: this.#closing,
        onEvent: ({ event = "message", data }) => {
          if (event === "message" && data) {
            events.onText(data);
          } else if (event === "endpoint" && this.#noteEndpoint(data)) {
            resolve();
          }
        },
      });
      const end = (failure: unknown): void => {
        reject(failure);
        events.onClose(messageOf(failure));
      };
      stream.then(() => end(new CallFailure("lost", "its event stream has ended")), end);
    });
  }

  async send(message: JsonObject): Promise<void> {
    await this.#endpoint.request({
      method: "POST",
      path: this.#postPath,
      headers: { "content-type": "application/json" },
      body: writeJson(message),
      cancellation: this.#closing,
    });
  }

  async close(): Promise<void> {
    this.#closing.abort(new Error("the session has been closed"));
  }

  #noteEndpoint(address: string): boolean {
    this.#postPath = this.#endpoint.pathOf(address.trim());
    if (this.#postPath === undefined) {
      this.#closing.abort(new Error("it wants its messages at another origin, where its credentials may not go"));
    }
    return this.#postPath !== undefined;
  }
}
