import type { IncomingMessage, ServerResponse } from "node:http";
import { createGuard, type Guard } from "../../net/guard.js";
import { errorBody, type Listener, listen, pathOf, readBody, sendJson, sendRpcError } from "../../net/server.js";
import { isLoopback, originOf } from "../../protocol/addresses.js";
import { codeOf, messageOf } from "../../protocol/errors.js";
import { HEADER } from "../../protocol/headers.js";
import { tryParseJson } from "../../protocol/json.js";
import type { Logger } from "../../system/log.js";
import { METRICS_CONTENT_TYPE } from "../../system/metrics.js";
import { NO_CERTIFICATE, TlsAcceptor } from "../../tls/acceptor.js";
import type { AgentConfig } from "../config.js";
import type { Caller } from "../context.js";
import type { Catalog } from "../offerings/catalog.js";
import { type Client, DEADLINE_AND_TRACE } from "../request.js";
import type { Access } from "./access.js";
import type { Inbound } from "./inbound.js";
import { McpOverHttp } from "./mcp/http.js";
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

const OUTSIDERS_HEADERS = [...DEADLINE_AND_TRACE, HEADER.session];
const MAX_INSTRUCTION_BYTES = 64 * 1024;

/** An agent's HTTP server: `/mcp`, the probes and `/metrics`. */
export class AgentServer {
  /** What the registry may tell the agent to do, by path. */
  readonly instructions = new Map<string, (body: unknown) => void>();
  readonly #parts: ServerParts;
  readonly #guard: Guard;
  readonly #acceptor: TlsAcceptor | undefined;
  readonly #mcp: McpOverHttp;
  #listener: Listener | undefined;

  constructor(parts: ServerParts) {
    const { config, log, catalog, inbound, access } = parts;
    this.#parts = parts;
    this.#guard = createGuard(config);
    this.#acceptor = access.tls && new TlsAcceptor(access.tls);
    this.#mcp = new McpOverHttp({ config, log, catalog, inbound });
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
    return this.#mcp.hasBeenCalled;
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
    await this.#mcp.close(timeoutMs);
    await this.#listener?.close();
  }

  #bind(port: number): Promise<Listener> {
    const options = { host: this.#parts.config.bindHost, port, acceptor: this.#acceptor };
    return listen(options, (request, response) => this.#route(request, response));
  }

  #route(request: IncomingMessage, response: ServerResponse): void {
    const { method } = request;
    const path = pathOf(request);
    const forbidden = this.#guard(request.headers);
    if (forbidden) {
      sendRpcError(response, 403, forbidden);
    } else if (path === "/mcp") {
      this.#authenticate(request, response);
    } else if (this.#parts.probes.has(path) && (method === "GET" || method === "HEAD")) {
      this.#answerProbe(path, request, response).catch((error) => this.#mcp.fail(response, error));
    } else if (path === "/metrics" && method === "GET") {
      this.#answerMetrics(request, response);
    } else if (this.instructions.has(path) && method === "POST") {
      void this.#obey(path, request, response);
    } else {
      sendJson(response, 404, errorBody("There is no such route. MCP is served at /mcp."));
    }
  }

  /** Settles who the caller is, before anything that it sent is read. */
  #authenticate(request: IncomingMessage, response: ServerResponse): void {
    const { config, access } = this.#parts;
    const holder = this.#acceptor?.client(request.socket);
    if (holder && "refusal" in holder) {
      this.#refuse(request, response, holder.refusal);
    } else if (holder) {
      this.#mcp.serve(request, response, member(request, access.callerWithCertificate(holder, request.headers)));
    } else if (access.authenticate && config.tls?.mode !== "strict") {
      void access
        .callerWithToken(request.headers)
        .then((caller) => this.#serveWithoutCertificate(request, response, caller));
    } else {
      this.#serveWithoutCertificate(request, response, undefined);
    }
  }

  #serveWithoutCertificate(request: IncomingMessage, response: ServerResponse, caller: Caller | undefined): void {
    if (!this.#acceptor) {
      // Without TLS, nothing tells a member from anyone else.
      this.#mcp.serve(request, response, member(request, caller));
    } else if (caller) {
      const outsider: Client = { ...member(request, caller), origin: "outside", acceptedHeaders: OUTSIDERS_HEADERS };
      this.#mcp.serve(request, response, outsider);
    } else {
      this.#refuse(request, response, NO_CERTIFICATE);
    }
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

function member({ headers, socket }: IncomingMessage, caller: Caller | undefined): Client {
  return { origin: "mesh", headers, caller, address: socket.remoteAddress };
}
