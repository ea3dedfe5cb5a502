import type { ServerResponse } from "node:http";
import { sendJson, sendLeanJson } from "../../../net/server.js";
import { EventWriter } from "../../../net/sse.js";
import type { Notification } from "../../../protocol/json-rpc.js";

/** The answer to one call over HTTP. It is plain JSON, and becomes an event stream if anything precedes the result. */
export class Reply {
  /** Let go at the end. A finished call often outlives a garbage collection, which would copy all that it refers to. */
  #response: ServerResponse | undefined;
  #events: EventWriter | undefined;

  constructor(response: ServerResponse) {
    this.#response = response;
  }

  get congested(): boolean {
    return this.#events?.congested === true;
  }

  /** The listener is called when the client hangs up, or else after the answer. */
  onClose(listener: () => void): void {
    this.#response?.on("close", listener);
  }

  /** Opening the stream sends the HTTP status, so the call must have been admitted. Undefined if it is too late. */
  openStream(): EventWriter | undefined {
    if (!this.#response || this.#response.destroyed) {
      return undefined;
    }
    this.#events ??= new EventWriter(this.#response);
    return this.#events;
  }

  /** Sends a message ahead of the result. It resolves when the client can take more, or has gone. */
  async send(message: object): Promise<void> {
    await this.openStream()?.send("message", message);
  }

  notify(notification: Notification): Promise<void> {
    return this.send({ jsonrpc: "2.0", ...notification });
  }

  /** Sends the last message. A stream has sent its status already. */
  end(message: unknown, status = 200): void {
    const response = this.#response;
    if (!response) {
      return;
    }
    if (this.#events) {
      void this.#events.send("message", message);
      this.#events.end();
    } else if (status === 200) {
      sendLeanJson(response, message);
    } else {
      sendJson(response, status, message);
    }
    this.#response = undefined;
  }

  /** MCP gives a cancelled call no answer, and only a stream can end without one. */
  endUnanswered(): void {
    this.openStream()?.end();
    this.#response = undefined;
  }
}
