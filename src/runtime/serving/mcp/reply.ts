import type { ServerResponse } from "node:http";
import { sendJson, sendLeanJson } from "../../../net/server.js";
import { EventWriter } from "../../../net/sse.js";
import type { JsonObject } from "../../../protocol/json.js";

/** The HTTP response to one call. It is plain JSON, and becomes an event stream if anything precedes the result. */
export class Reply {
  readonly response: ServerResponse;
  #events: EventWriter | undefined;

  constructor(response: ServerResponse) {
    this.response = response;
  }

  get congested(): boolean {
    return this.#events?.congested === true;
  }

  /** Opening the stream sends the HTTP status, so the call must have been admitted. Undefined if it is too late. */
  openStream(): EventWriter | undefined {
    if (this.#isOver) {
      return undefined;
    }
    this.#events ??= new EventWriter(this.response);
    return this.#events;
  }

  /** Sends a message ahead of the result. It resolves when the client can take more, or has gone. */
  async send(message: object): Promise<void> {
    await this.openStream()?.send("message", message);
  }

  notify(method: string, params: JsonObject): Promise<void> {
    return this.send({ jsonrpc: "2.0", method, params });
  }

  /** Sends the last message. A stream has sent its status already. */
  end(message: unknown, status = 200): void {
    if (this.#isOver) {
      return;
    }
    if (this.#events) {
      void this.#events.send("message", message);
      this.#events.end();
    } else if (status === 200) {
      sendLeanJson(this.response, message);
    } else {
      sendJson(this.response, status, message);
    }
  }

  /** MCP gives a cancelled call no answer, and only a stream can end without one. */
  endUnanswered(): void {
    this.openStream()?.end();
  }

  get #isOver(): boolean {
    return this.response.writableEnded || this.response.destroyed;
  }
}
