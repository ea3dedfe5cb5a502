import type { IncomingMessage, ServerResponse } from "node:http";
import { createGuard, type Guard } from "../../net/guard.js";
import { bodyTooLarge, errorBody, type Listener, listen, onBody, sendJson, sendRpcError } from "../../net/server.js";
import { isLoopback } from "../../protocol/addresses.js";
import { codeOf } from "../../protocol/errors.js";
import { HEADER } from "../../protocol/headers.js";
import { isObject, readJson } from "../../protocol/json.js";
import type { Logger } from "../../system/log.js";
import { METRICS_CONTENT_TYPE } from "../../system/metrics.js";
import { Bell } from "../../system/waiting.js";
import { Gate, NO_CERTIFICATE, type Visitor } from "../../tls/gate.js";
import type { Access, Caller } from "../access.js";
import type { Catalog } from "../catalog.js";
import type { AgentConfig } from "../config.js";
import { Call } from "../context.js";
import type { Executor } from "../executor.js";
import { answerPlainCall, asPlainCall } from "./fast-path.js";
import type { McpEndpoint } from "./mcp-endpoint.js";

/** On TLS, `details` are only for a visitor with a certificate. */
export type Probe = () => Promise<{ ok: boolean; body: object; details?: object }>;

export interface ServerParts {
  config: AgentConfig;
  catalog: Catalog;
  executor: Executor;
  access: Access;
  log: Logger;
  /** By path. */
  probes: Record<string, Probe>;
  metrics(): string;
}

const METHODS_THAT_RUN_CODE = new Set<unknown>(["tools/call", "resources/read", "prompts/get"]);

/** An agent's HTTP face: `/mcp`, the probes and `/metrics`. */
export class AgentServer {
  readonly #parts: ServerParts;
  readonly #guard: Guard;
  readonly #gate: Gate | undefined;
  readonly #flushed = new Bell();
  #listener: Listener | undefined;
  #mcp: Promise<McpEndpoint> | undefined;
  /** Calls whose answer has yet to reach the socket. */
  #unanswered = 0;
  /** Whether anyone has called, and so might call again at any moment. */
  used = false;
  shed = 0;

  constructor(parts: ServerParts) {
    this.#parts = parts;
    this.#guard = createGuard(parts.config);
    this.#gate = parts.access.tls && new Gate(parts.access.tls);
  }

  /** Resolves to the port that it really has. */
  async listen(): Promise<number> {
    const { config, log } = this.#parts;
    const bind = (port: number): Promise<Listener> =>
      listen({ host: config.bindHost, port, gate: this.#gate }, (request, response) => this.#route(request, response));
    this.#listener = await bind(config.port).catch(async (error) => {
      if (codeOf(error) !== "PORT_IN_USE") throw error;
      const listener = await bind(0);
      log.warn(`Port ${config.port} is in use, so ${config.name} took port ${listener.port}`);
      return listener;
    });
    if (!this.#gate && !isLoopback(config.bindHost))
      log.warn(`Listening on ${config.bindHost} without TLS: anyone who can connect can call.`);
    return this.#listener.port;
  }

  /** Tells subscribed clients that a resource has changed. */
  resourceUpdated(uri: string): void {
    void this.#mcp?.then((mcp) => mcp.resourceUpdated(uri));
  }

  /** Gives answers up to `timeoutMs` to be written out, then cuts every connection. */
  async close(timeoutMs: number): Promise<void> {
    if (this.#unanswered > 0) await this.#flushed.wait(timeoutMs);
    await (await this.#mcp)?.close();
    await this.#listener?.close();
  }

  #route(request: IncomingMessage, response: ServerResponse): void {
    const { probes } = this.#parts;
    const { url = "", method } = request;
    const refusal = this.#guard(request.headers);
    const visitor = this.#gate?.visitor(request.socket);
    const path = url === "/mcp" ? url : url.replace(/\/?(\?.*)?$/s, "");
    const trusted = !this.#gate || (visitor !== undefined && !("refusal" in visitor));
    if (refusal) sendRpcError(response, 403, refusal);
    else if (path === "/mcp") this.#admit(request, response, visitor);
    else if (Object.hasOwn(probes, path) && (method === "GET" || method === "HEAD")) {
      probes[path]?.()
        .then(({ ok, body, details }) => sendJson(response, ok ? 200 : 503, { ...body, ...(trusted && details) }))
        .catch((error) => this.#fail(response, error));
    } else if (path === "/metrics" && method === "GET") {
      if (trusted) response.writeHead(200, { "content-type": METRICS_CONTENT_TYPE }).end(this.#parts.metrics());
      else sendJson(response, 403, errorBody(NO_CERTIFICATE));
    } else sendJson(response, 404, errorBody("There is no such route. MCP is served at /mcp."));
  }

  /** Settles who the caller is before reading what it sent. */
  #admit(request: IncomingMessage, response: ServerResponse, visitor: Visitor): void {
    const { config, access } = this.#parts;
    const refuse = (why: string): void => sendRpcError(response.setHeader("connection", "close"), 403, why);
    const proceed = (caller: Caller | undefined): void => {
      const serve = (body: Buffer | undefined): void => {
        if (body) this.#serveMcp(request, response, body, caller).catch((error) => this.#fail(response, error));
        else sendRpcError(response, 413, bodyTooLarge(config.maxBodyBytes));
      };
      if (this.#gate && !visitor && !caller) refuse(NO_CERTIFICATE);
      else onBody(request, config.maxBodyBytes, serve);
    };
    if (visitor && "refusal" in visitor) refuse(visitor.refusal);
    else if (visitor) proceed(access.callerBehind(visitor, request.headers));
    else if (access.authenticate && config.tls?.mode !== "strict")
      void access.callerWithToken(request.headers).then(proceed);
    else proceed(undefined);
  }

  #serveMcp(
    request: IncomingMessage,
    response: ServerResponse,
    body: Buffer,
    caller: Caller | undefined,
  ): Promise<void> {
    const { catalog, executor, access } = this.#parts;
    const { value: message, excess } = readJson(body.toString());
    if (excess) return Promise.resolve(sendRpcError(response, 400, `The request ${excess}.`));
    if (isObject(message) ? METHODS_THAT_RUN_CODE.has(message.method) : Array.isArray(message)) {
      this.used = true;
      const { refusal } = executor;
      if (refusal) {
        this.shed++;
        response.setHeader(HEADER.refused, refusal).setHeader("retry-after", "1");
        sendRpcError(response, 503, `The agent is ${refusal}.`, isObject(message) ? message.id : null);
        return Promise.resolve();
      }
      this.#unanswered++;
      response.on("close", this.#answered);
    }

    const plain = request.method === "POST" && asPlainCall(request.headers, message, catalog);
    // The executor denies it too, but as a status the refusal tells the caller to try another provider.
    const denial = plain && access.denial(plain.offering, caller);
    if (denial) return Promise.resolve(sendRpcError(response, 403, denial, plain.id));
    if (plain)
      return answerPlainCall(plain, response, executor, (channel) => new Call(request.headers, channel, caller));
    // The SDK costs as much memory as the rest of an agent, and calls between agents never need it.
    this.#mcp ??= import("./mcp-endpoint.js").then(({ McpEndpoint }) => new McpEndpoint(this.#parts));
    return this.#mcp.then((mcp) => mcp.serve(request, response, body, message, caller));
  }

  readonly #answered = (): void => {
    if (--this.#unanswered === 0) this.#flushed.ring();
  };

  #fail(response: ServerResponse, error: unknown): void {
    this.#parts.log.error(`A request failed: ${error instanceof Error ? error.stack : error}`);
    if (response.headersSent) response.destroy();
    else sendRpcError(response, 500, "The agent failed; its log has the cause.");
  }
}
