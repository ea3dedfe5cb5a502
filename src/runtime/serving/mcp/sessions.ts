import { randomUUID } from "node:crypto";
import type { ServerResponse } from "node:http";
import { LRUCache } from "lru-cache";
import { askableIn } from "../../../protocol/end-client.js";
import { isObject, type JsonObject, tryParseJson } from "../../../protocol/json.js";
import { atMost } from "../../../system/caches.js";
import type { McpParts } from "./parts.js";
import type { SdkConnection } from "./sdk-call.js";
import { Session } from "./session.js";

const MAX_SESSIONS = 1024;
const MAX_ENDED = 16_384;
const SESSION_ID = /^[\da-f-]{36}\.([\w-]{1,512})$/;

interface Entry {
  session: Session;
  /** Resolves once it has shaken hands, and can serve requests. */
  ready: Promise<void>;
  isReady: boolean;
  openResponses: number;
  usedAt: number;
}

/**
 * The sessions of clients of 2025. MCP has a client start anew when its session is gone, but the official ones do not.
 * So an id holds what its handshake has settled, and a session that we have forgotten is made again from that.
 */
export class Sessions {
  readonly #parts: McpParts;
  readonly #sourceOf: SdkConnection["sourceOf"];
  readonly #entries = new Map<string, Entry>();
  readonly #ended = new LRUCache<string, true>(atMost(MAX_ENDED));

  constructor(parts: McpParts, sourceOf: SdkConnection["sourceOf"]) {
    this.#parts = parts;
    this.#sourceOf = sourceOf;
  }

  get all(): Session[] {
    return [...this.#entries.values()].map(({ session }) => session);
  }

  /** For the fast path: only a session that can serve a call at once. */
  ready(id: string): Session | undefined {
    const entry = this.#entries.get(id);
    if (!entry?.isReady) {
      return undefined;
    }
    entry.usedAt = performance.now();
    return entry.session;
  }

  /** A new session, for the `initialize` request with these parameters. */
  async open({ protocolVersion, capabilities }: JsonObject): Promise<Session> {
    const settled = JSON.stringify([String(protocolVersion).slice(0, 16), askableIn(capabilities)]);
    const { session, ready } = this.#add(`${randomUUID()}.${Buffer.from(settled).toString("base64url")}`);
    await ready;
    return session;
  }

  /** The session of a request, which lasts at least as long as the response. Undefined if it never was, or was ended. */
  async use(id: string, response: ServerResponse): Promise<Session | undefined> {
    const entry = this.#entries.get(id) ?? this.#revive(id);
    if (!entry) {
      return undefined;
    }
    entry.openResponses++;
    response.once("close", () => {
      entry.openResponses--;
      entry.usedAt = performance.now();
    });
    await entry.ready;
    return entry.session;
  }

  closeAll(): void {
    for (const id of this.#entries.keys()) {
      this.#close(id);
    }
  }

  #revive(id: string): Entry | undefined {
    const [, encoded] = SESSION_ID.exec(id) ?? [];
    const settled = encoded && !this.#ended.has(id) && tryParseJson(Buffer.from(encoded, "base64url").toString());
    if (!Array.isArray(settled) || typeof settled[0] !== "string" || !isObject(settled[1])) {
      return undefined;
    }
    const clientInfo = { name: "unknown", version: "unknown" };
    return this.#add(id, { protocolVersion: settled[0], capabilities: askableIn(settled[1]), clientInfo });
  }

  /** `handshake` is given for a client that will not send its own again. */
  #add(id: string, handshake?: JsonObject): Entry {
    this.#makeRoom();
    const session = new Session(id, this.#parts, this.#sourceOf, () => {
      this.#ended.set(id, true);
      this.#entries.delete(id);
    });
    session.mayHaveMissedNews = handshake !== undefined;
    const ready = connect(session, handshake).then(() => {
      entry.isReady = true;
    });
    const entry: Entry = { session, ready, isReady: false, openResponses: 0, usedAt: performance.now() };
    this.#entries.set(id, entry);
    return entry;
  }

  /** Closes the sessions that have been idle for too long, and one more if there is no room. */
  #makeRoom(): void {
    const oldestFirst = [...this.#entries].sort(([, a], [, b]) => a.usedAt - b.usedAt);
    const idle = oldestFirst.filter(([, { session, openResponses }]) => openResponses === 0 && !session.hasCalls);
    const expiredBefore = performance.now() - this.#parts.config.sessionTtlMs;
    for (const [id] of idle.filter(([, { usedAt }]) => usedAt < expiredBefore)) {
      this.#close(id);
    }
    const [oldest] = idle[0] ?? oldestFirst[0] ?? [];
    if (oldest && this.#entries.size >= MAX_SESSIONS) {
      this.#close(oldest);
    }
  }

  #close(id: string): void {
    this.#entries
      .get(id)
      ?.session.server.close()
      .catch(() => {});
    this.#entries.delete(id);
  }
}

async function connect({ server, transport }: Session, handshake: JsonObject | undefined): Promise<void> {
  await server.connect(transport);
  if (handshake) {
    const headers = { accept: "application/json, text/event-stream", "content-type": "application/json" };
    const parsedBody = { jsonrpc: "2.0", id: "revived", method: "initialize", params: handshake };
    const answer = await transport.handleRequest(new Request("http://agent/mcp", { method: "POST", headers }), {
      parsedBody,
    });
    await answer.arrayBuffer();
  }
}
