import { HttpClient } from "../net/client.js";
import { Connection } from "../net/mcp/connection.js";
import { HttpEndpoint } from "../net/mcp/http-endpoint.js";
import type { Transport } from "../net/mcp/transport.js";
import { pooledConnector } from "../net/pooled.js";
import { Credentials } from "../oauth/credentials.js";
import { type Redact, redactorFor } from "../protocol/addresses.js";
import { Refusal } from "../protocol/call-errors.js";
import { redactError } from "../protocol/errors.js";
import { RpcError } from "../protocol/failures.js";
import { LIMITS } from "../protocol/limits.js";
import type { Call } from "../runtime/call.js";
import type { AgentConfig } from "../runtime/config.js";
import type { Logger } from "../system/log.js";
import { LogThrottle } from "../system/log-throttle.js";
import { type Connector, hasStatus, openModernBeside, openOverHttp, openSession } from "./connect.js";
import { ServerFailures } from "./failures.js";
import { inheritedByServers } from "./server-env.js";
import type { News, Session } from "./session.js";
import { Session2025 } from "./session-2025.js";
import { type BridgeSpec, type HttpServer, QUESTION_KINDS } from "./spec.js";
import { StdioTransport } from "./stdio-transport.js";

export interface UpstreamEvents extends News {
  /** A new session has begun, in which everything may differ. */
  onSession(session: Session): void;
  /** A stdio server's process has ended by itself. Called before its calls fail. */
  onExit(): void;
}

const PING_MS = 4000;

/** The adopted server. Over HTTP it outlives its sessions, so a new one is opened whenever the last is gone. */
export class Upstream {
  /** For messages. A URL's path and a command's arguments may hold secrets. */
  readonly label: string;
  /** Hides the keys of the server's URL, which the server may repeat in an error. */
  readonly redact: Redact;
  readonly #server: BridgeSpec["server"];
  readonly #config: AgentConfig;
  readonly #log: Logger;
  readonly #noise: LogThrottle;
  readonly #events: UpstreamEvents;
  readonly #http: HttpClient;
  readonly #connector: Connector;
  readonly #failures: ServerFailures;
  #endpoint: HttpEndpoint | undefined;
  #modern: Promise<Session | undefined> | undefined;
  #current: Session | undefined;
  #opening: Promise<Session> | undefined;
  #closed = false;

  constructor({ server, questions }: BridgeSpec, config: AgentConfig, log: Logger, events: UpstreamEvents) {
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
    this.#noise = new LogThrottle(log.info);
    this.#events = events;
    this.#failures = new ServerFailures(this.label);
    this.#connector = {
      news: events,
      questions: questions ?? QUESTION_KINDS,
      connectionOver: (transport) => this.#connectionOver(transport),
    };
    this.#http = new HttpClient({ env: config.env, connector: pooledConnector });
  }

  /**
   * Makes a request in the session, which it opens if need be. It rejects with a Refusal if the server has not acted on
   * the request, and with an RpcError if that is the server's answer. `subject` names the request in other errors.
   * `call` is the one that it is made for.
   */
  async ask<T>(subject: string, request: (session: Session) => Promise<T>, call?: Call): Promise<T> {
    this.#failures.throwIfBusy();
    for (let isFirstTry = true; ; isFirstTry = false) {
      const main = this.#current ?? (await this.#connect());
      const isForModernClient = call?.channel.endClient?.description.modern === true;
      const session = isForModernClient ? ((await this.#modernBeside(main)) ?? main) : main;
      try {
        return await request(session);
      } catch (error) {
        // 404 is what MCP asks of a server that has forgotten the session. Many say 400.
        const isForgotten = hasStatus(error, [400, 404]) && session.connection.transport.sessionId !== undefined;
        if (!isForgotten || !isFirstTry) {
          redactError(error, this.redact);
          throw this.#failures.ofRequest(subject, error);
        }
        this.#drop(session.connection);
      }
    }
  }

  /** Rejects if the server does not answer. Any answer will do, even an error. A busy server is left alone. */
  async ping(): Promise<void> {
    await this.ask("A ping", (session) => session.ping(PING_MS)).catch((error) => {
      if (!(error instanceof RpcError) && !(error instanceof Refusal && error.retryAfter !== undefined)) {
        throw error;
      }
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#current?.connection.transport.close();
    this.#http.close();
  }

  /** A server may behave differently in each revision. Over stdio it speaks only the one that it began in. */
  #modernBeside(main: Session): Promise<Session | undefined> | undefined {
    if (this.#endpoint && main instanceof Session2025 && main.connection.transport.hasConnectionPerRequest) {
      this.#modern ??= openModernBeside(this.#endpoint, this.#connector);
    }
    return this.#modern;
  }

  #connect(): Promise<Session> {
    this.#opening ??= this.#open().finally(() => {
      this.#opening = undefined;
    });
    return this.#opening;
  }

  async #open(): Promise<Session> {
    if (this.#closed) {
      throw this.#failures.ofHandshake(new Error("its bridge has stopped"));
    }
    const server = this.#server;
    const { env, maxBodyBytes } = this.#config;
    const connector = this.#connector;
    let session: Session;
    try {
      if ("command" in server) {
        const whole = { ...server, env: { ...inheritedByServers({ ...process.env, ...env }), ...server.env } };
        const transport = new StdioTransport(whole, maxBodyBytes, (problem) =>
          this.#log.warn(`${this.label}: ${problem}`),
        );
        // A command may have to download itself first. The supervisor decides how long is too long.
        session = await openSession(transport, connector, LIMITS.seconds * 1000);
      } else {
        this.#endpoint ??= this.#endpointOf(server);
        session = await openOverHttp(this.#endpoint, server, connector);
      }
    } catch (error) {
      redactError(error, this.redact);
      throw this.#failures.ofHandshake(error);
    }
    this.#current = session;
    this.#modern = undefined;
    this.#events.onSession(session);
    return session;
  }

  /** The client has no certificate of the mesh, because the server is no member. */
  #endpointOf(server: HttpServer): HttpEndpoint {
    const { name, env, maxBodyBytes: maxBytes } = this.#config;
    const { origin, pathname, search } = new URL(server.url);
    const headers = Object.fromEntries(
      Object.entries(server.headers).map(([key, value]) => [key.toLowerCase(), value]),
    );
    const http = this.#http;
    const authorizer = headers.authorization ? undefined : new Credentials({ name, server, env, http });
    return new HttpEndpoint({ http, peer: { origin }, path: pathname + search, headers, authorizer, maxBytes });
  }

  #connectionOver(transport: Transport): Connection<Call> {
    const connection: Connection<Call> = new Connection(transport, {
      onNoise: (description) => this.#noise.log("noise", `${this.label}: ${this.redact(description)}`),
      onEnd: () => {
        if (this.#closed || this.#current?.connection !== connection) {
          return;
        }
        if ("command" in this.#server) {
          this.#events.onExit();
        } else {
          this.#drop(connection);
        }
      },
    });
    return connection;
  }

  #drop(connection: Connection<Call>): void {
    if (this.#current?.connection !== connection) {
      return;
    }
    this.#current = undefined;
    this.#log.info(`The session with ${this.label} has ended; the next request opens another`);
    connection.retire().catch(() => {});
  }
}
