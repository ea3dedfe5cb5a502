// Finds out which transport and which revision of MCP a server speaks, and opens a session in those.
import type { Connection } from "../net/mcp/connection.js";
import type { HttpEndpoint } from "../net/mcp/http-endpoint.js";
import { OlderSse } from "../net/mcp/older-sse.js";
import { StreamableHttp } from "../net/mcp/streamable-http.js";
import type { Transport } from "../net/mcp/transport.js";
import { CallFailure } from "../net/pending-call.js";
import { RpcError } from "../protocol/failures.js";
import type { Call } from "../runtime/call.js";
import { within } from "../system/waiting.js";
import type { News, Session } from "./session.js";
import { Session2025 } from "./session-2025.js";
import { Session2026 } from "./session-2026.js";
import type { HttpServer, QuestionKind } from "./spec.js";

const HTTP_HANDSHAKE_MS = 20_000;
const DISCOVER_MS = 10_000;
/** A call waits for this. */
const PROBE_MS = 2000;

export interface Connector {
  news: News;
  questions: readonly QuestionKind[];
  connectionOver(transport: Transport): Connection<Call>;
}

export async function openOverHttp(
  endpoint: HttpEndpoint,
  { transport }: HttpServer,
  connector: Connector,
): Promise<Session> {
  const overSse = (): Promise<Session> => openSession(new OlderSse(endpoint), connector, HTTP_HANDSHAKE_MS);
  if (transport === "sse") {
    return overSse();
  }
  try {
    return await openSession(new StreamableHttp(endpoint), connector, HTTP_HANDSHAKE_MS);
  } catch (error) {
    if (transport || !hasStatus(error, [400, 404, 405])) {
      throw error;
    }
    return overSse().catch(() => Promise.reject(error));
  }
}

/** A second way to a server over HTTP, if it speaks MCP 2026-07-28 as well. */
export async function openModernBeside(endpoint: HttpEndpoint, connector: Connector): Promise<Session | undefined> {
  const connection = connector.connectionOver(new StreamableHttp(endpoint));
  await connection.start();
  return Session2026.openForRequests(connection, connector.news, PROBE_MS).catch(() => undefined);
}

/** `initialize` goes first, because some servers of 2025 crash on any other request before it. */
export async function openSession(transport: Transport, connector: Connector, timeoutMs: number): Promise<Session> {
  const connection = connector.connectionOver(transport);
  const shakeHands = async (): Promise<Session> => {
    await connection.start();
    try {
      return await Session2025.open(connection, connector.news, timeoutMs, connector.questions);
    } catch (error) {
      if (!(error instanceof RpcError) && !hasStatus(error, [400, 404])) {
        throw error;
      }
      return Session2026.open(connection, connector.news, DISCOVER_MS).catch(() => Promise.reject(error));
    }
  };
  try {
    const session = await within(timeoutMs, shakeHands());
    if (!session) {
      throw new CallFailure("unreached", "it does not answer");
    }
    return session;
  } catch (error) {
    await transport.close();
    throw error;
  }
}

export function hasStatus(error: unknown, statuses: readonly number[]): boolean {
  return error instanceof CallFailure && statuses.includes(error.status ?? 0);
}
