import { SseError } from "@modelcontextprotocol/sdk/client/sse.js";
import { StreamableHTTPClientTransport, StreamableHTTPError } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import { ErrorCode, McpError, ToolListChangedNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { HttpClient } from "../net/client.js";
import { pooledConnector } from "../net/pooled.js";
import { type Redact, redactorFor } from "../protocol/addresses.js";
import { codeOf, redactError, rootMessageOf, UnavailableError } from "../protocol/errors.js";
import { LIMITS } from "../protocol/limits.js";
import type { AgentConfig } from "../runtime/config.js";
import type { Logger } from "../system/log.js";
import { within } from "../system/waiting.js";
import { Connection } from "./connection.js";
import type { BridgeSpec, HttpServer } from "./spec.js";
import { httpTransport, stdioTransport } from "./transports.js";

export interface UpstreamEvents {
  /** The server says so, or a new session has begun in which they may differ. */
  onToolsChanged(): void;
  /** A stdio server's process has ended by itself. Called before its calls fail. */
  onExit(): void;
}

const HTTP_HANDSHAKE_MS = 20_000;
const PING_MS = 4000;
const GOODBYE_MS = 1000;
const NEVER_SENT = new Set<unknown>([
  "ECONNREFUSED",
  "ENOTFOUND",
  "EAI_AGAIN",
  "EHOSTUNREACH",
  "ENETUNREACH",
  "UND_ERR_CONNECT_TIMEOUT",
]);

/** The adopted server. Over HTTP it outlives its sessions, so a new one is opened whenever the last is gone. */
export class Upstream {
  /** For messages. A URL's path and a command's arguments may hold secrets. */
  readonly label: string;
  /** Hides the keys of the server's URL, which the server may repeat in an error. */
  readonly redact: Redact;
  readonly #server: BridgeSpec["server"];
  readonly #config: AgentConfig;
  readonly #log: Logger;
  readonly #events: UpstreamEvents;
  readonly #http: HttpClient;
  #current: Connection | undefined;
  #opening: Promise<Connection> | undefined;
  #closed = false;

  constructor(server: BridgeSpec["server"], config: AgentConfig, log: Logger, events: UpstreamEvents) {
    if ("url" in server) {
      const url = new URL(server.url);
      this.label = url.origin;
      this.redact = redactorFor(url);
    } else {
      // A URL that lacks its scheme is taken for a command.
      this.label = server.command.replace(/\?.*/s, "").replace(/:[^/]*@/, "@");
      this.redact = (text) => text.replaceAll(server.command, () => this.label);
    }
    this.#server = server;
    this.#config = config;
    this.#log = log;
    this.#events = events;
    this.#http = new HttpClient({ env: config.env, connector: pooledConnector });
  }

  async connect(): Promise<Connection> {
    if (this.#current) {
      return this.#current;
    }
    this.#opening ??= this.#open().finally(() => {
      this.#opening = undefined;
    });
    return this.#opening;
  }

  /** Rejects with an UnavailableError if the request never got to the server. */
  async ask<T>(request: (connection: Connection) => Promise<T>, again = true): Promise<T> {
    const connection = await this.connect();
    try {
      return await request(connection);
    } catch (error) {
      redactError(error, this.redact);
      if (NEVER_SENT.has(codeOf((error as Error).cause))) {
        throw this.#unavailable(error);
      }
      // 404 is what MCP asks of a server that has forgotten the session. Many say 400.
      const forgotten = [400, 404].includes(statusOf(error)) && connection.transport.sessionId !== undefined;
      if (!forgotten || !again) {
        throw error;
      }
      this.#drop(connection);
      return this.ask(request, false);
    }
  }

  /** Rejects if the server does not answer. Any answer will do, even an error. */
  async ping(): Promise<void> {
    await this.ask((connection) => connection.request("ping", {}, { timeout: PING_MS })).catch((error) => {
      const silence: number[] = [ErrorCode.RequestTimeout, ErrorCode.ConnectionClosed];
      if (!(error instanceof McpError) || silence.includes(error.code)) {
        throw error;
      }
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    const { transport, client } = this.#current ?? {};
    if (transport instanceof StreamableHTTPClientTransport) {
      await within(GOODBYE_MS, transport.terminateSession()).catch(() => {});
    }
    await client?.close();
    this.#http.close();
  }

  async #open(): Promise<Connection> {
    const server = this.#server;
    const overHttp = (remote: HttpServer): Promise<Connection> =>
      this.#shakeHands(httpTransport(remote, this.#http, this.#config.maxBodyBytes), HTTP_HANDSHAKE_MS);
    try {
      // A command may have to download itself first. The supervisor decides how long is too long.
      if ("command" in server) {
        return await this.#shakeHands(stdioTransport(server, this.#config), LIMITS.seconds * 1000);
      }
      return await overHttp(server).catch(async (error) => {
        if (server.transport || ![400, 404, 405].includes(statusOf(error))) {
          throw error;
        }
        return overHttp({ ...server, transport: "sse" }).catch(() => Promise.reject(error));
      });
    } catch (error) {
      redactError(error, this.redact);
      throw this.#unavailable(error);
    }
  }

  async #shakeHands(transport: Transport, timeout: number): Promise<Connection> {
    const connection = new Connection(transport);
    const { client } = connection;
    const isStdio = "command" in this.#server;
    client.setNotificationHandler(ToolListChangedNotificationSchema, () => this.#events.onToolsChanged());
    client.onerror = (error) => {
      // The older transport's session ends with its stream.
      if (error instanceof SseError) {
        this.#drop(connection);
      }
      // Over HTTP, a request that fails reports it too.
      this.#log[isStdio && !codeOf(error) ? "warn" : "debug"](`${this.label}: ${this.redact(error.message)}`);
    };
    try {
      const connected = connection.connect(timeout).then(() => true);
      // The SDK's timeout does not cover the wait for an event stream.
      if (!(await within(timeout, connected))) {
        throw new Error("it does not answer");
      }
    } catch (error) {
      await client.close();
      throw error;
    }
    if (isStdio) {
      client.onclose = () => void (this.#closed || this.#events.onExit());
    }
    this.#current = connection;
    this.#events.onToolsChanged();
    return connection;
  }

  #drop(connection: Connection): void {
    if (this.#current !== connection) {
      return;
    }
    this.#current = undefined;
    this.#log.info(`The session with ${this.label} has ended; the next request opens another`);
    connection.retire().catch(() => {});
  }

  #unavailable(error: unknown): UnavailableError {
    const status = statusOf(error);
    let reason = status ? `it answers HTTP ${status}` : rootMessageOf(error);
    if (codeOf(error) === "ENOENT") {
      reason = "there is no such command";
    }
    if (codeOf(error) === ErrorCode.ConnectionClosed) {
      reason = "it ended before it answered the MCP handshake";
    }
    const hint = [401, 403].includes(status) ? "Give its credentials under `headers` in a stack file." : undefined;
    return new UnavailableError(`Cannot use the MCP server ${this.label}: ${reason}.`, { hint, cause: error });
  }
}

/** The HTTP status behind an error, or 0. */
function statusOf(error: unknown): number {
  return error instanceof StreamableHTTPError || error instanceof SseError ? Math.max(0, error.code ?? 0) : 0;
}
