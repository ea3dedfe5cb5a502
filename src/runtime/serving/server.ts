import type { IncomingMessage, ServerResponse } from "node:http";
import { createGuard, type Guard } from "../../net/guard.js";
import { errorBody, type Listener, listen, pathOf, readBody, sendJson, sendRpcError } from "../../net/server.js";
import { isLoopback, originOf } from "../../protocol/addresses.js";
import { codeOf, messageOf } from "../../protocol/errors.js";
import { tryParseJson } from "../../protocol/json.js";
import type { Logger } from "../../system/log.js";
import { METRICS_CONTENT_TYPE } from "../../system/metrics.js";
import { NO_CERTIFICATE, TlsAcceptor } from "../../tls/acceptor.js";
import { andThen } from "../chain.js";
import type { AgentConfig } from "../config.js";
import type { Catalog } from "../offerings/catalog.js";
import type { Client } from "../request.js";
import type { Access } from "./access.js";
import { createIdentify, type Identify } from "./identify.js";
import type { Inbound } from "./inbound.js";
import { McpOverHttp } from "./mcp/http.js";
import { McpOverMux } from "./mux/entrance.js";
import type { Probes } from "./probes.js";

interface ServerParts {
  config: AgentConfig;
  log: Logger;
  catalog: Catalog;
  inbound: Inbound;
  access: Access;
  probes: Probes;
  metrics(): string;
}

/** Answers a request for a feature's route. It is for the feature to say what this client may do. */
export type RouteHandler = (request: IncomingMessage, response: ServerResponse, client: Client) => Promise<void>;

const MAX_INSTRUCTION_BYTES = 64 * 1024;

/**
 * An agent's HTTP server: `/mcp`, the probes, `/metrics` and the routes of features. Other agents may upgrade to a
 * multiplexed connection.
 */
export class AgentServer {
  /** What the registry may tell the agent to do, by path. */
  readonly instructions = new Map<string, (body: unknown) => void>();
  /** The routes of features, by the first segment of their paths. */
  readonly routes = new Map<string, RouteHandler>();
  readonly #parts: ServerParts;
  readonly #guard: Guard;
  readonly #acceptor: TlsAcceptor | undefined;
  readonly #mcp: McpOverHttp;
  readonly #mux: McpOverMux;
  readonly #identify: Identify;
  #listener: Listener | undefined;

  constructor(parts: ServerParts) {
    const { config, log, catalog, inbound, access } = parts;
    this.#parts = parts;
    this.#guard = createGuard(config);
    this.#acceptor = access.tls && new TlsAcceptor(access.tls);
    this.#mcp = new McpOverHttp({ config, log, catalog, inbound });
    this.#identify = createIdentify(access, this.#acceptor);
    this.#mux = new McpOverMux({ config, log, catalog, inbound, identify: this.#identify });
  }

  /** The port that it really has, or 0 until it listens. */
  get port(): number {
    return this.#listener?.port ?? 0;
  }

  /** Where other agents reach this one. Undefined until it listens. */
  get url(): string | undefined {
    const scheme = this.#acceptor ? "https" : "http";
    return this.#listener && originOf(scheme, this.#parts.config.advertisedHost, this.#listener.port);
  }

  /** Whether anyone has called, and so might call again at any moment. */
  get hasBeenCalled(): boolean {
    return this.#mcp.hasBeenCalled || this.#mux.hasBeenCalled;
  }

  async listen(): Promise<void> {
    const { config, log } = this.#parts;
    try {
      this.#listener = await this.#bind(config.port);
    } catch (error) {
      if (codeOf(error) !== "PORT_IN_USE") {
        throw error;
      }
      this.#listener = await this.#bind(0);
      log.warn(`Port ${config.port} is in use, so ${config.name} took port ${this.port}`);
    }
    if (!this.#acceptor && !isLoopback(config.bindHost)) {
      log.warn(`Listening on ${config.bindHost} without TLS: anyone who can connect can call.`);
    }
    log.info(`${config.name} serves MCP at ${this.url}/mcp`);
  }

  /** Tells subscribed clients that a resource has changed. */
  resourceUpdated(uri: string): void {
    this.#mcp.resourceUpdated(uri);
  }

  /** Gives answers up to `timeoutMs` to be written out, then cuts every connection. */
  async close(timeoutMs: number): Promise<void> {
    await Promise.all([this.#mcp.close(timeoutMs), this.#mux.close(timeoutMs)]);
    await this.#listener?.close();
  }

  #bind(port: number): Promise<Listener> {
    const { bindHost, multiplex } = this.#parts.config;
    const upgrade = this.#mux.upgradeFor((request) => !this.#guard(request.headers) && this.#isTrusted(request));
    const options = { host: bindHost, port, acceptor: this.#acceptor, upgrade: multiplex ? upgrade : undefined };
    return listen(options, (request, response) => this.#route(request, response));
  }

  #route(request: IncomingMessage, response: ServerResponse): void {
    const { method } = request;
    const path = pathOf(request);
    const forbidden = this.#guard(request.headers);
    if (forbidden) {
      sendRpcError(response, 403, forbidden);
    } else if (path === "/mcp") {
      this.#serveMcp(request, response);
    } else if (this.#parts.probes.has(path) && (method === "GET" || method === "HEAD")) {
      this.#answerProbe(path, request, response).catch((error) => this.#mcp.fail(response, error));
    } else if (path === "/metrics" && method === "GET") {
      this.#answerMetrics(request, response);
    } else if (this.instructions.has(path) && method === "POST") {
      void this.#obey(path, request, response);
    } else {
      this.#serveFeature(path, request, response).catch((error) => this.#mcp.fail(response, error));
    }
  }

  async #serveFeature(path: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const handle = this.routes.get(path.split("/", 2).join("/"));
    if (!handle) {
      return sendJson(response, 404, errorBody("There is no such route. MCP is served at /mcp."));
    }
    const client = await this.#identify(request.socket, request.headers);
    if ("refusal" in client) {
      this.#refuse(request, response, client.refusal);
    } else {
      await handle(request, response, client);
    }
  }

  #serveMcp(request: IncomingMessage, response: ServerResponse): void {
    andThen(this.#identify(request.socket, request.headers), (client) => {
      if ("refusal" in client) {
        this.#refuse(request, response, client.refusal);
      } else {
        this.#mcp.serve(request, response, client);
      }
    });
  }

  #refuse(request: IncomingMessage, response: ServerResponse, why: string): void {
    this.#parts.inbound.refusals.recordUnauthenticated(request.socket.remoteAddress, why);
    response.setHeader("connection", "close");
    sendRpcError(response, 403, why);
  }

  async #answerProbe(path: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const answer = await this.#parts.probes.get(path)?.();
    const details = this.#isTrusted(request) ? answer?.details : undefined;
    sendJson(response, answer?.ok ? 200 : 503, { ...answer?.body, ...details });
  }

  #answerMetrics(request: IncomingMessage, response: ServerResponse): void {
    const holder = this.#acceptor?.client(request.socket);
    if (holder && "entity" in holder && this.#parts.access.isRestricted(holder)) {
      sendJson(response, 403, errorBody("A partner may not read this."));
    } else if (this.#isTrusted(request)) {
      response.writeHead(200, { "content-type": METRICS_CONTENT_TYPE }).end(this.#parts.metrics());
    } else {
      sendJson(response, 403, errorBody(NO_CERTIFICATE));
    }
  }

  async #obey(path: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const holder = this.#acceptor?.client(request.socket);
    const isRegistry = holder !== undefined && "entity" in holder && this.#parts.access.isRegistry(holder);
    if (this.#acceptor && !isRegistry) {
      return sendJson(response, 403, errorBody("Only the registry may do this."));
    }
    try {
      this.instructions.get(path)?.(tryParseJson(String(await readBody(request, MAX_INSTRUCTION_BYTES))));
      sendJson(response, 200, {});
    } catch (error) {
      sendJson(response, 400, errorBody(messageOf(error)));
    }
  }

  /** On TLS, only a client with a valid certificate is. */
  #isTrusted({ socket }: IncomingMessage): boolean {
    if (!this.#acceptor) {
      return true;
    }
    const holder = this.#acceptor.client(socket);
    return holder !== undefined && !("refusal" in holder);
  }
}
