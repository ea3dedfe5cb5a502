import type { Connection, Listener } from "../net/mcp/connection.js";
import { initialize, type ServerDescription } from "../net/mcp/handshake.js";
import type { Question } from "../protocol/end-client.js";
import type { JsonObject } from "../protocol/json.js";
import type { Notification } from "../protocol/json-rpc.js";
import type { Call } from "../runtime/call.js";
import { Callers } from "./callers.js";
import { Roots } from "./roots.js";
import { type News, optionsFor, type Relayed, type Session } from "./session.js";
import type { QuestionKind } from "./spec.js";

/** Any caller may come, so the server is told of all that one might do. A question that its client cannot answer fails. */
const CAPABILITIES = { elicitation: { form: {}, url: {} }, sampling: { tools: {} }, roots: { listChanged: true } };
const SETTLE_MS = 1000;

/** A session in a revision of 2024 or 2025, which all callers share. */
export class Session2025 implements Session, Listener<Call> {
  readonly connection: Connection<Call>;
  server!: ServerDescription;
  readonly #news: News;
  readonly #callers = new Callers();
  readonly #roots: Roots;

  private constructor(connection: Connection<Call>, news: News) {
    this.connection = connection;
    this.#news = news;
    this.#roots = new Roots(connection);
    connection.listener = this;
  }

  static async open(
    connection: Connection<Call>,
    news: News,
    timeoutMs: number,
    questions: readonly QuestionKind[],
  ): Promise<Session2025> {
    const session = new Session2025(connection, news);
    const capabilities = Object.fromEntries(questions.map((kind) => [kind, CAPABILITIES[kind]]));
    session.server = await initialize(connection, capabilities, timeoutMs);
    // Each client's own level is applied on the way to it. The round trip also lets what the server asks at its start
    // arrive before any call, to which it could otherwise be put down.
    const settled = session.server.capabilities.logging
      ? connection.request("logging/setLevel", { level: "debug" }, { timeoutMs: SETTLE_MS })
      : session.ping(SETTLE_MS);
    await settled.catch(() => {});
    return session;
  }

  async request(method: string, params: JsonObject, relayed?: Relayed): Promise<JsonObject> {
    if (!relayed) {
      return this.connection.request(method, params, optionsFor(undefined));
    }
    const { call } = relayed;
    const entry = await this.#callers.waitForTurn(call, method === "tools/call" ? `tool ${params.name}` : method);
    let succeeded = false;
    try {
      const replacing = this.#roots.replaceFor(call);
      if (replacing) {
        await replacing;
      }
      const result = await this.connection.request(method, params, optionsFor(call));
      succeeded = result.isError !== true;
      return result;
    } finally {
      this.#callers.leave(entry, succeeded);
    }
  }

  ping(timeoutMs: number): Promise<unknown> {
    return this.connection.request("ping", {}, { timeoutMs });
  }

  async subscribe(uri: string): Promise<void> {
    await this.request("resources/subscribe", { uri });
  }

  async unsubscribe(uri: string): Promise<void> {
    await this.request("resources/unsubscribe", { uri });
  }

  onNotification(notification: Notification, call: Call | undefined): void {
    this.#callers.route(notification, call, this.#news);
  }

  onQuestion(question: Question, withdrawn: AbortSignal, call: Call | undefined): Promise<JsonObject> {
    const isForRoots = question.method === "roots/list";
    const askIn = (asked: Call): Promise<JsonObject> =>
      isForRoots ? this.#roots.give(asked, question, withdrawn) : asked.ask(question, withdrawn);
    if (call) {
      return askIn(call);
    }
    const replacement = isForRoots ? this.#roots.answer(question, withdrawn) : undefined;
    return replacement ?? this.#callers.ask(question, withdrawn, askIn);
  }
}
