import { randomUUID } from "node:crypto";
import { type JSONRPCMessage, ProtocolError, type Server, type StandardSchemaV1 } from "@modelcontextprotocol/server";
import {
  askableIn,
  type ClientDescription,
  deliveredTo,
  type EndClient,
  isLogLevel,
  isWanted,
  missingCapability,
  type Question,
} from "../../../protocol/end-client.js";
import { cannotBeAsked, RpcError } from "../../../protocol/failures.js";
import { asText, isObject, type JsonObject } from "../../../protocol/json.js";
import type { Notification, RequestId } from "../../../protocol/json-rpc.js";
import { LIMITS } from "../../../protocol/limits.js";
import type { Catalog } from "../../offerings/catalog.js";
import { RESOURCE_UPDATED } from "../../offerings/relayed-server.js";
import type { Channel } from "../../request.js";
import type { Notify } from "../remote-clients.js";
import { Subscriptions } from "./subscriptions.js";

/** A person may take longer than the SDK's minute. A question lasts as long as the client waits for its call. */
const UNTIMED = LIMITS.seconds * 1000;
/** The server that has asked is the one to judge an answer. */
const ANY_ANSWER: StandardSchemaV1<unknown, JsonObject> = {
  "~standard": { version: 1, vendor: "meshctl", validate: (value) => ({ value: value as JsonObject }) },
};

/** What a client of 2025 has told us since its handshake, over HTTP or stdio. Only such a client can be asked while a handler waits. */
export class SessionState {
  readonly subscriptions: Subscriptions;
  #description: ClientDescription = { id: randomUUID(), capabilities: {}, logLevel: "debug" };

  constructor(catalog: Catalog) {
    this.subscriptions = new Subscriptions(catalog.relayed);
  }

  /** Is shown each message of the client before the SDK is. */
  overhear(message: JSONRPCMessage): void {
    const { method, params } = message as JsonObject;
    const description = this.#description;
    if (method === "initialize" && isObject(params)) {
      this.#description = { ...description, capabilities: askableIn(params.capabilities) };
    } else if (method === "logging/setLevel" && isObject(params) && isLogLevel(params.level)) {
      this.#description = { ...description, logLevel: params.level };
    } else if (method === "notifications/roots/list_changed") {
      this.#description = { ...description, rootsVersion: (description.rootsVersion ?? 0) + 1 };
    }
  }

  /** A notification that belongs to no call, as this client gets it. Undefined if it does not. A relay gets its clients' too. */
  receive(notification: Notification, isRelay = false): Notification | undefined {
    if (notification.method === RESOURCE_UPDATED) {
      return this.subscriptions.covers(asText(notification.params?.uri)) ? notification : undefined;
    }
    if (!isWanted(notification, this.#description.logLevel)) {
      return undefined;
    }
    return isRelay ? notification : deliveredTo(this.#description.id, notification);
  }

  /** The client as one of its calls sees it. `notify` sends on that call's stream. */
  endClientFor(server: Server, relatedRequestId: RequestId, notify: Notify): EndClient {
    return {
      description: this.#description,
      ask: (question, signal) => this.#ask(server, question, { relatedRequestId, signal, timeout: UNTIMED }),
      notify: async (notification) => {
        if (isWanted(notification, this.#description.logLevel)) {
          // Data that has no JSON form must not fail the handler.
          await notify(notification).catch(() => {});
        }
      },
    };
  }

  async #ask(server: Server, question: Question, options: object): Promise<JsonObject> {
    if (missingCapability(question, this.#description.capabilities)) {
      throw cannotBeAsked(question);
    }
    const { method, params } = question;
    // MCP 2026-07-28 has dropped this id, which a client of 2025 demands.
    const withId = params?.mode === "url" ? { elicitationId: randomUUID(), ...params } : params;
    try {
      return await server.request({ method, params: withId }, ANY_ANSWER, options);
    } catch (error) {
      throw error instanceof ProtocolError
        ? new RpcError({ code: error.code, message: error.message, data: error.data })
        : error;
    }
  }
}

export type Asking = Required<Pick<Channel, "elicit" | "sample">>;

/** For the agent's own handlers, whose questions and answers the SDK checks. */
export function askInSession(server: Server, relatedRequestId: RequestId, signal: AbortSignal): Asking {
  const options = { relatedRequestId, signal, timeout: UNTIMED };
  return {
    elicit: (params) => server.elicitInput(params as never, options),
    sample: (params) => server.createMessage(params as never, options),
  };
}
