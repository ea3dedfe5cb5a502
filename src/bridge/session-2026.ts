import type { Connection, Listener } from "../net/mcp/connection.js";
import { CLIENT_INFO, describeServer, type ServerDescription } from "../net/mcp/handshake.js";
import type { RequestOptions } from "../net/mcp/pending-request.js";
import { CallFailure } from "../net/pending-call.js";
import { type ClientDescription, isQuestion, type Question } from "../protocol/end-client.js";
import { cannotBeAsked } from "../protocol/failures.js";
import { asText, isObject, type JsonObject } from "../protocol/json.js";
import type { Notification } from "../protocol/json-rpc.js";
import { META_KEY, MODERN_REVISION } from "../protocol/modern.js";
import { modernHeaders } from "../protocol/modern-headers.js";
import type { Call } from "../runtime/call.js";
import { Cancellation } from "../system/cancellation.js";
import { Notifier, sleep, Turns } from "../system/waiting.js";
import { Callers } from "./callers.js";
import { type News, optionsFor, type Relayed, type Session } from "./session.js";

const MAX_ROUNDS = 100;
/** A server that asks nothing, but wants the request again, needs a moment. */
const PAUSE_MS = 250;
const ACKNOWLEDGED = "notifications/subscriptions/acknowledged";
const ACKNOWLEDGED_WITHIN_MS = 2000;

/** A server spoken to in MCP 2026-07-28. Each request describes its own client, and questions come as results. */
export class Session2026 implements Session, Listener<Call> {
  readonly connection: Connection<Call>;
  server!: ServerDescription;
  readonly #news: News;
  /** Over stdio, a log message does not say which request it is of. */
  readonly #callers = new Callers();
  readonly #uris = new Set<string>();
  readonly #acknowledged = new Notifier();
  readonly #turns = new Turns();
  /** Ends the `subscriptions/listen` that is open. */
  #listening: Cancellation | undefined;

  private constructor(connection: Connection<Call>, news: News) {
    this.connection = connection;
    this.#news = news;
    connection.listener = this;
    connection.cancelsByHangingUp = connection.transport.hasConnectionPerRequest === true;
  }

  static async open(connection: Connection<Call>, news: News, timeoutMs: number): Promise<Session2026> {
    const session = await Session2026.openForRequests(connection, news, timeoutMs);
    await session.#listen();
    return session;
  }

  /** Beside a session of 2025, which hears the server's news. */
  static async openForRequests(connection: Connection<Call>, news: News, timeoutMs: number): Promise<Session2026> {
    const session = new Session2026(connection, news);
    const result = await session.#send("server/discover", {}, { timeoutMs });
    if (!Array.isArray(result.supportedVersions) || !result.supportedVersions.includes(MODERN_REVISION)) {
      throw new CallFailure("rejected", `it speaks only the revisions ${asText(result.supportedVersions)} of MCP`);
    }
    session.server = describeServer(result, isObject(result._meta) && result._meta[META_KEY.serverInfo]);
    return session;
  }

  async request(method: string, params: JsonObject, relayed?: Relayed): Promise<JsonObject> {
    const call = relayed?.call;
    const entry = call && this.#callers.enter(call, method);
    try {
      let answers: JsonObject = {};
      for (let round = 0; round < MAX_ROUNDS; round++) {
        const result = await this.#send(method, { ...params, ...answers }, optionsFor(call), relayed);
        if (result.resultType !== "input_required") {
          return withoutEnvelope(result);
        }
        answers = { requestState: result.requestState, inputResponses: await answersTo(result.inputRequests, call) };
      }
      throw new CallFailure("rejected", `it has asked for more than ${MAX_ROUNDS} rounds of input`);
    } finally {
      if (entry) {
        this.#callers.leave(entry, false);
      }
    }
  }

  /** This revision has no ping. It is also the time to listen again, if that stream has broken. */
  async ping(timeoutMs: number): Promise<void> {
    await this.#send("server/discover", {}, { timeoutMs });
    if (this.#listening?.abortReason) {
      await this.#listen();
      this.#news.announce({ method: "notifications/tools/list_changed" });
    }
  }

  subscribe(uri: string): Promise<void> {
    this.#uris.add(uri);
    return this.#listen();
  }

  unsubscribe(uri: string): Promise<void> {
    this.#uris.delete(uri);
    return this.#listen();
  }

  onNotification({ method, params }: Notification, call: Call | undefined): void {
    if (method === ACKNOWLEDGED) {
      this.#acknowledged.notify();
    } else {
      this.#callers.route({ method, params: params && withoutEnvelope(params) }, call, this.#news);
    }
  }

  onQuestion(question: Question): Promise<JsonObject> {
    return Promise.reject(cannotBeAsked(question));
  }

  #send(method: string, params: JsonObject, options: RequestOptions<Call>, relayed?: Relayed): Promise<JsonObject> {
    const _meta = { ...(params._meta as JsonObject), ...envelopeOf(relayed?.call.channel.endClient?.description) };
    const headers = modernHeaders(method, params, relayed?.inputSchema);
    return this.connection.request(method, { ...params, _meta }, { ...options, headers });
  }

  /** Opens a stream for what is wanted now, and then closes the one before it. */
  #listen(): Promise<void> {
    return this.#turns.take(async () => {
      const lists = { toolsListChanged: true, promptsListChanged: true, resourcesListChanged: true };
      const notifications = { ...lists, ...(this.#uris.size > 0 && { resourceSubscriptions: [...this.#uris] }) };
      const cancellation = new Cancellation();
      const acknowledged = this.#acknowledged.wait(ACKNOWLEDGED_WITHIN_MS);
      const ended = this.#send("subscriptions/listen", { notifications }, { cancellation }).then(
        () => cancellation.abort(new Error("the server has ended it")),
        // A server that answers with an error would do so again.
        (error) => error instanceof CallFailure && !error.rpcError && cancellation.abort(error),
      );
      await Promise.race([acknowledged, ended]);
      this.#listening?.abort(new Error("another has taken its place"));
      this.#listening = cancellation;
    });
  }
}

function envelopeOf(client: ClientDescription | undefined): JsonObject {
  return {
    [META_KEY.protocolVersion]: MODERN_REVISION,
    [META_KEY.clientInfo]: CLIENT_INFO,
    [META_KEY.clientCapabilities]: client?.capabilities ?? {},
    [META_KEY.logLevel]: client?.logLevel,
  };
}

/** Leaves out what says only how the message came here. A client of 2026 gets those of its own server. */
function withoutEnvelope({ resultType: _type, _meta, ...rest }: JsonObject): JsonObject {
  const { [META_KEY.serverInfo]: _info, [META_KEY.subscriptionId]: _id, ...meta } = isObject(_meta) ? _meta : {};
  return Object.keys(meta).length > 0 ? { ...rest, _meta: meta } : rest;
}

/** Undefined if nothing was asked. */
async function answersTo(requests: unknown, call: Call | undefined): Promise<JsonObject | undefined> {
  const asked = Object.entries(isObject(requests) ? requests : {});
  if (asked.length === 0) {
    await sleep(PAUSE_MS, call?.signal);
    return undefined;
  }
  const answers = asked.map(async ([key, request]) => {
    if (!isObject(request) || !isQuestion(request.method)) {
      throw new CallFailure("rejected", `its input request "${key}" is none that MCP has`);
    }
    const question = { key, method: request.method, params: isObject(request.params) ? request.params : undefined };
    return [key, await (call?.ask(question) ?? Promise.reject(cannotBeAsked(question)))];
  });
  return Object.fromEntries(await Promise.all(answers));
}
