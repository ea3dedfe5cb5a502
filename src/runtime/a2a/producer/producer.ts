import { hash } from "node:crypto";
import type { IncomingHttpHeaders, ServerResponse } from "node:http";
import type { Authenticate } from "../../../net/bearer.js";
import { ANONYMOUS_BEARER, nameBehindToken, sameSecret, tokenIn } from "../../../net/bearer.js";
import { bodyTooLarge, errorBody } from "../../../net/server.js";
import { Refusal, statusOf } from "../../../protocol/call-errors.js";
import { messageOf } from "../../../protocol/errors.js";
import { ExactNumber, readExactJson, toJavaScript } from "../../../protocol/exact-json.js";
import type { HeaderMap } from "../../../protocol/headers.js";
import { checkDepth, isObject, type JsonObject } from "../../../protocol/json.js";
import { readPublicPrefix } from "../../../system/public-url.js";
import type { Host } from "../../host.js";
import { warnOfRounding } from "../../rounding.js";
import { isStream } from "../../streams.js";
import { webClient } from "../../web/exchange.js";
import type { WebRoute } from "../../web/route.js";
import type { Protocol } from "../model.js";
import { readToken } from "../token.js";
import { writeCard } from "./card.js";
import { RPC, type RpcRequest, rpcError } from "./rpc.js";
import { serveEarly } from "./serve-early.js";
import { serveStandard } from "./serve-standard.js";
import type { Skill } from "./skill.js";
import { type ClientTasks, Tasks } from "./tasks.js";

/** A request, whatever the framework. */
export interface Incoming {
  headers: IncomingHttpHeaders;
  url: string;
  signal: AbortSignal;
  /** Undefined where Hono does not run on Node's server. */
  response: ServerResponse | undefined;
  /** The body's text, or what the app's middleware has made of it. Undefined if it is too large. */
  body(maxBytes: number): Promise<string | { parsed: unknown } | undefined>;
}

export type Answer = { status: number; body: unknown; headers?: HeaderMap } | { events: AsyncIterable<unknown> };

const NEEDS_TOKEN = "Authentication required: send a valid bearer token.";

/** One skill's A2A endpoint: its card, who may call it, and which version each request is in. */
export class Producer {
  readonly #skill: Skill;
  readonly #route: WebRoute;
  readonly #tasks: Tasks;
  readonly #authenticate: Authenticate | undefined;
  readonly #publicPrefix: string | undefined;

  constructor(skill: Skill, route: WebRoute) {
    const { runtime } = route.app;
    this.#skill = skill;
    this.#route = route;
    this.#tasks = new Tasks(skill, route);
    this.#authenticate = authenticatorOf(skill, runtime);
    this.#publicPrefix = readPublicPrefix(runtime.config.env);
  }

  async card({ headers, url }: Incoming): Promise<Answer> {
    if (!URL.canParse(url)) {
      return { status: 400, body: errorBody("The Host header is not valid.") };
    }
    const { origin, pathname } = new URL(url);
    const { path } = this.#skill;
    // The app may be a router below a prefix of its own, and this may be the card at its root.
    const folder = pathname.replace(/\/\.well-known\/[^/]+\/?$/, "");
    const address = (this.#publicPrefix ?? origin) + (folder.endsWith(path) ? folder : folder + path);
    const version = /^1\b/.test(String(headers["a2a-version"])) ? "1.0" : "any";
    return { status: 200, body: this.#card(address, version), headers: { vary: "A2A-Version" } };
  }

  async rpc(incoming: Incoming): Promise<Answer> {
    const { headers, url, signal, response } = incoming;
    const { app } = this.#route;
    const { config, inbound } = app.runtime;
    const { auth } = this.#skill;
    const client = webClient(app, headers, response);

    const name = await nameBehindToken(headers.authorization, this.#authenticate);
    if (auth && name === undefined) {
      inbound.refusals.recordUnauthenticated(client.address, NEEDS_TOKEN);
      return {
        status: 401,
        body: rpcError(null, RPC.unauthenticated, NEEDS_TOKEN),
        headers: { "www-authenticate": "Bearer" },
      };
    }
    // With "bearer" nothing was checked, so the handler is not told of a verified caller.
    if (name !== undefined && auth !== "bearer") {
      client.caller = { name, verified: true };
    }

    const read = await readRpc(incoming, config.maxBodyBytes);
    if ("answer" in read) {
      return read.answer;
    }
    const { request } = read;
    toJavaScript(request.params, (written) =>
      warnOfRounding(app.runtime.log, `A task for ${this.#skill.path}`, written),
    );
    await app.startEarly();

    const tasks = this.#tasks.forClient(client, ownerOf(name, headers.authorization), signal);
    const protocol = protocolOf(request, tasks);
    try {
      const answer = await (protocol === "early"
        ? serveEarly(request, tasks)
        : serveStandard(request, protocol, tasks, () => this.#card(url, "1.0")));
      if (tasks.refusal) {
        throw tasks.refusal;
      }
      return isStream(answer) ? { events: answer } : { status: 200, body: answer };
    } catch (error) {
      if (!(error instanceof Refusal)) {
        throw error;
      }
      const body = rpcError(request.id, RPC.serverError, error.message);
      return { status: statusOf(error), body, headers: { "retry-after": String(error.retryAfter ?? 1) } };
    }
  }

  #card(url: string, version: "1.0" | "any"): JsonObject {
    return writeCard(this.#skill, this.#route.app.runtime.config, url, version);
  }
}

/** The JSON-RPC request in a body, or the answer that says what is wrong with it. */
async function readRpc(
  { headers, body: read }: Incoming,
  maxBytes: number,
): Promise<{ request: RpcRequest } | { answer: Answer }> {
  const refuse = (status: number, code: number, message: string, id: RpcRequest["id"] = null): { answer: Answer } => ({
    answer: { status, body: rpcError(id, code, message) },
  });
  // A web page can post other types to any address without asking first.
  if (!/^application\/([\w.-]+\+)?json\b/i.test(headers["content-type"] ?? "")) {
    return refuse(415, RPC.invalidRequest, "The Content-Type must be application/json.");
  }
  const given = await read(maxBytes);
  if (given === undefined) {
    return refuse(413, RPC.serverError, bodyTooLarge(maxBytes));
  }
  const { value: body, excess } = typeof given === "string" ? readExactJson(given) : checkDepth(given.parsed);
  if (excess) {
    return refuse(400, RPC.invalidRequest, `The request ${excess}.`);
  }
  if (body === undefined) {
    return refuse(400, RPC.parseError, "The body is not valid JSON.");
  }
  const request = readRequest(body);
  if (!request) {
    return refuse(400, RPC.invalidRequest, "This is not a JSON-RPC request.");
  }
  const version = String(headers["a2a-version"] || "0.3");
  if (!/^[01](\.|$)/.test(version)) {
    return refuse(200, RPC.unsupportedVersion, "This agent speaks A2A 1.0 and 0.3.", request.id);
  }
  return { request };
}

function readRequest(body: unknown): RpcRequest | undefined {
  if (!isObject(body) || typeof body.method !== "string") {
    return undefined;
  }
  // The SDK takes no id but a string or a double.
  const given = body.id instanceof ExactNumber ? Number(body.id.text) : body.id;
  const id = typeof given === "string" || typeof given === "number" ? given : null;
  return { jsonrpc: body.jsonrpc, id, method: body.method, params: isObject(body.params) ? body.params : {} };
}

/** A client is known by the name that `auth` gave it, or else by its token. */
function ownerOf(name: string | undefined, authorization: string | undefined): string | undefined {
  if (name === ANONYMOUS_BEARER) {
    return `token ${hash("sha256", tokenIn(authorization) ?? "")}`;
  }
  return name && `name ${name}`;
}

function protocolOf({ method, params }: RpcRequest, tasks: ClientTasks): Protocol {
  if (!method.includes("/")) {
    return "1.0";
  }
  if (method === "tasks/send" || method === "tasks/sendSubscribe") {
    return "early";
  }
  const shared = ["tasks/get", "tasks/cancel", "tasks/resubscribe"].includes(method);
  return shared && tasks.find(params.id)?.protocol === "early" ? "early" : "0.3";
}

function authenticatorOf({ auth, path }: Skill, { config, log }: Host): Authenticate | undefined {
  if (auth === "bearer") {
    log.warn(`${path}: auth "bearer" accepts any token. To check its value, use { tokenEnv } or a function.`);
    return () => true;
  }
  if (typeof auth !== "object") {
    return auth;
  }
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
