import type { IncomingHttpHeaders } from "node:http";
import { sameSecret } from "../../../net/bearer.js";
import { bodyTooLarge, errorBody } from "../../../net/server.js";
import { messageOf } from "../../../protocol/errors.js";
import type { HeaderMap } from "../../../protocol/headers.js";
import { checkDepth, isObject, type JsonObject, readJson } from "../../../protocol/json.js";
import { readPublicPrefix } from "../../../system/public-url.js";
import { Access, type Authenticate } from "../../access.js";
import type { Lifecycle } from "../../lifecycle.js";
import type { Route } from "../../routes/route.js";
import { isStream } from "../../serving/streams.js";
import type { Protocol } from "../model.js";
import { readToken } from "../token.js";
import { writeCard } from "./card.js";
import type { Skill } from "./mount.js";
import { RPC, type RpcRequest, rpcError } from "./rpc.js";
import { serveEarly } from "./serve-early.js";
import { serveStandard } from "./serve-standard.js";
import { type Desk, Tasks } from "./tasks.js";

/** A request, whatever the framework. */
export interface Incoming {
  headers: IncomingHttpHeaders;
  url: string;
  signal: AbortSignal;
  /** The body's text, or what the app's middleware has made of it. Undefined if it is too large. */
  body(maxBytes: number): Promise<string | { parsed: unknown } | undefined>;
}

export type Answer = { status: number; body: unknown; headers?: HeaderMap } | { events: AsyncIterable<unknown> };

const STARTS_A_TASK = /^(Send|message\/|tasks\/send)/;

/** One skill's A2A endpoint: its card, who may call it, and which version each request is in. */
export class Producer {
  readonly #skill: Skill;
  readonly #route: Route;
  readonly #tasks: Tasks;
  readonly #access: Access;
  readonly #publicPrefix: string | undefined;

  constructor(skill: Skill, route: Route) {
    const { lifecycle } = route.app;
    this.#skill = skill;
    this.#route = route;
    this.#tasks = new Tasks(skill, route);
    this.#access = new Access(undefined, authenticatorOf(skill, lifecycle));
    this.#publicPrefix = readPublicPrefix(lifecycle.config.env);
  }

  async card({ headers, url }: Incoming): Promise<Answer> {
    if (!URL.canParse(url)) return { status: 400, body: errorBody("The Host header is not valid.") };
    const { origin, pathname } = new URL(url);
    const { path } = this.#skill;
    // The app may be a router below a prefix of its own, and this may be the card at its root.
    const folder = pathname.replace(/\/\.well-known\/[^/]+\/?$/, "");
    const address = (this.#publicPrefix ?? origin) + (folder.endsWith(path) ? folder : folder + path);
    const version = /^1\b/.test(String(headers["a2a-version"])) ? "1.0" : "any";
    return { status: 200, body: this.#card(address, version), headers: { vary: "A2A-Version" } };
  }

  async rpc({ headers, url, signal, body: read }: Incoming): Promise<Answer> {
    const { app } = this.#route;
    const { config, executor } = app.lifecycle;
    const { auth } = this.#skill;
    const caller = await this.#access.callerWithToken(headers);
    if (auth && !caller) {
      const body = rpcError(null, RPC.unauthenticated, "Authentication required: send a valid bearer token.");
      return { status: 401, body, headers: { "www-authenticate": "Bearer" } };
    }
    // A web page can post other types to any address without asking first.
    if (!/^application\/([\w.-]+\+)?json\b/i.test(headers["content-type"] ?? "")) {
      return { status: 415, body: rpcError(null, RPC.invalidRequest, "The Content-Type must be application/json.") };
    }
    const given = await read(config.maxBodyBytes);
    if (given === undefined)
      return { status: 413, body: rpcError(null, RPC.serverError, bodyTooLarge(config.maxBodyBytes)) };
    const { value: body, excess } = typeof given === "string" ? readJson(given) : checkDepth(given.parsed);
    if (excess) return { status: 400, body: rpcError(null, RPC.invalidRequest, `The request ${excess}.`) };
    if (body === undefined) return { status: 400, body: rpcError(null, RPC.parseError, "The body is not valid JSON.") };
    const request = readRequest(body);
    if (!request) return { status: 400, body: rpcError(null, RPC.invalidRequest, "This is not a JSON-RPC request.") };

    const version = String(headers["a2a-version"] || "0.3");
    if (!/^[01](\.|$)/.test(version)) {
      return { status: 200, body: rpcError(request.id, RPC.unsupportedVersion, "This agent speaks A2A 1.0 and 0.3.") };
    }
    await app.ready();
    if (executor.refusal && STARTS_A_TASK.test(request.method)) {
      const refusal = rpcError(request.id, RPC.serverError, `The agent is ${executor.refusal}.`);
      return { status: 503, body: refusal, headers: { "retry-after": "1" } };
    }

    // With "bearer" nothing was checked, so the handler is not told of a verified caller.
    const desk = this.#tasks.deskFor(auth === "bearer" ? undefined : caller, headers, signal);
    const protocol = protocolOf(request, desk);
    const answer = await (protocol === "early"
      ? serveEarly(request, desk)
      : serveStandard(request, protocol, desk, () => this.#card(url, "1.0")));
    return isStream(answer) ? { events: answer } : { status: 200, body: answer };
  }

  #card(url: string, version: "1.0" | "any"): JsonObject {
    return writeCard(this.#skill, this.#route.app.lifecycle.config, url, version);
  }
}

function readRequest(body: unknown): RpcRequest | undefined {
  if (!isObject(body) || typeof body.method !== "string") return undefined;
  const id = typeof body.id === "string" || typeof body.id === "number" ? body.id : null;
  return { jsonrpc: body.jsonrpc, id, method: body.method, params: isObject(body.params) ? body.params : {} };
}

function protocolOf({ method, params }: RpcRequest, desk: Desk): Protocol {
  if (!method.includes("/")) return "1.0";
  if (method === "tasks/send" || method === "tasks/sendSubscribe") return "early";
  const shared = ["tasks/get", "tasks/cancel", "tasks/resubscribe"].includes(method);
  return shared && desk.find(params.id)?.protocol === "early" ? "early" : "0.3";
}

function authenticatorOf({ auth, path }: Skill, { config, log }: Lifecycle): Authenticate | undefined {
  if (auth === "bearer") {
    log.warn(`${path}: auth "bearer" accepts any token. To check its value, use { tokenEnv } or a function.`);
    return () => true;
  }
  if (typeof auth !== "object") return auth;
  // Without its token the skill could only refuse everyone, so that stops the start.
  readToken(auth, config.env);
  return (token) => {
    try {
      return sameSecret(token, readToken(auth, config.env));
    } catch (error) {
      log.error(`${path}: ${messageOf(error)}`);
      return false;
    }
  };
}
