import type { IncomingMessage, ServerResponse } from "node:http";
import { OpenResponses } from "../../../net/open-responses.js";
import { bodyTooLarge, onBody, sendJson, sendRpcError } from "../../../net/server.js";
import { stackOf } from "../../../protocol/errors.js";
import { readExactJson } from "../../../protocol/exact-json.js";
import { isObject } from "../../../protocol/json.js";
import { LIMITS } from "../../../protocol/limits.js";
import { withMetaContext } from "../../observing/propagation.js";
import { RESOURCE_UPDATED } from "../../offerings/relayed-server.js";
import type { Client } from "../../request.js";
import type { Dialect } from "./dialect.js";
import { answerPlainCall } from "./fast-path.js";
import type { McpParts } from "./parts.js";
import { asPlainCall, headerMismatch, isLegacyCall, type PlainCall } from "./plain-call.js";
import { Reply } from "./reply.js";
import { sendRefusal } from "./responses.js";
import type { SdkHandler } from "./sdk-handler.js";
import { StatelessDialect } from "./stateless-dialect.js";

const METHODS_THAT_RUN_CODE = new Set<unknown>(["tools/call", "resources/read", "prompts/get"]);

/** Serves `/mcp` to a client that has been identified. A plain call takes the fast path, and the rest go to the SDK. */
export class McpOverHttp {
  hasBeenCalled = false;
  readonly #parts: McpParts;
  readonly #open = new OpenResponses();
  #loadingSdk: Promise<SdkHandler> | undefined;
  #sdk: SdkHandler | undefined;

  constructor(parts: McpParts) {
    this.#parts = parts;
  }

  serve(request: IncomingMessage, response: ServerResponse, client: Client): void {
    const { maxBodyBytes } = this.#parts.config;
    onBody(request, maxBodyBytes, (body) => {
      if (!body) {
        sendRpcError(response, 413, bodyTooLarge(maxBodyBytes));
        return;
      }
      try {
        this.#answer(request, response, client, body)?.catch((error) => this.fail(response, error));
      } catch (error) {
        this.fail(response, error);
      }
    });
  }

  resourceUpdated(uri: string): void {
    this.#sdk?.announce({ method: RESOURCE_UPDATED, params: { uri } });
  }

  /** Gives answers up to `timeoutMs` to be written out, and ends every session. */
  async close(timeoutMs: number): Promise<void> {
    await this.#open.flush(timeoutMs);
    const sdk = await this.#loadingSdk;
    await sdk?.close();
  }

  /** Ends a request that met a defect of ours. */
  fail(response: ServerResponse, error: unknown): void {
    const { config, log } = this.#parts;
    log.error(`A request failed: ${stackOf(error)}`);
    if (response.headersSent) {
      response.destroy();
    } else {
      sendRpcError(response, 500, `${config.name} failed; its log has the cause.`);
    }
  }

  #answer(request: IncomingMessage, response: ServerResponse, client: Client, body: Buffer): Promise<void> | undefined {
    const { catalog, inbound, forApplications } = this.#parts;
    const { value: message, excess } = readExactJson(body.toString());
    if (excess) {
      sendRpcError(response, 400, `The request ${excess}.`);
      return undefined;
    }
    if (inbound.remoteClients.deliver(message)) {
      response.writeHead(202).end();
      return undefined;
    }
    const runsCode = isObject(message) ? METHODS_THAT_RUN_CODE.has(message.method) : Array.isArray(message);
    if (runsCode) {
      this.hasBeenCalled = true;
      this.#open.add(response);
    }

    const mismatch =
      request.headers["mcp-method"] === "tools/call" && headerMismatch(request.headers, message, catalog);
    if (mismatch) {
      sendJson(response, 400, mismatch);
      return undefined;
    }

    const plain = request.method === "POST" ? asPlainCall(request.headers, message, catalog) : undefined;
    if (plain) {
      const dialect = this.#dialectOf(plain, client, response);
      if (dialect) {
        return answerPlainCall(this.#parts, plain, client, response, dialect);
      }
    }
    if (runsCode && !forApplications && this.#refuseIfFull(message, client, response)) {
      return undefined;
    }
    this.#loadingSdk ??= this.#loadSdk();
    return this.#loadingSdk.then((sdk) => sdk.serve({ request, response, client, body, message }));
  }

  #dialectOf(plain: PlainCall, client: Client, response: ServerResponse): Dialect | undefined {
    if (plain.headers["mcp-session-id"] === undefined && isLegacyCall(plain)) {
      return new StatelessDialect(plain, new Reply(response), client, this.#parts.inbound.remoteClients);
    }
    return this.#sdk?.dialectOf(plain, response);
  }

  /** The SDK costs as much memory as the rest of an agent, and calls between agents never need it. */
  async #loadSdk(): Promise<SdkHandler> {
    const { SdkHandler } = await import("./sdk-handler.js");
    this.#sdk = new SdkHandler(this.#parts);
    return this.#sdk;
  }

  /** The SDK chooses its HTTP status before it calls a handler, so admission is asked beforehand. */
  #refuseIfFull(message: unknown, client: Client, response: ServerResponse): boolean {
    const { config, inbound } = this.#parts;
    const { id, method = "batch", params } = isObject(message) ? message : {};
    const named = isObject(params) && typeof params.name === "string" ? params.name : String(method);
    const tool = named.slice(0, LIMITS.nameLength);
    const refusal = inbound.refusalFor(tool, withMetaContext(client, isObject(params) && params._meta));
    if (refusal) {
      sendRefusal(response, id, refusal, { agent: config.name, tool, ran: false });
    }
    return refusal !== undefined;
  }
}
