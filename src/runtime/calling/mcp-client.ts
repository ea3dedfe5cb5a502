// The requests of a dependency that are not tool calls: lists, resources and prompts. These need the SDK's client.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport, StreamableHTTPError } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ErrorCode, McpError } from "@modelcontextprotocol/sdk/types.js";
import { mcpFetch } from "../../net/mcp-fetch.js";
import { CallFailure, type PendingCall } from "../../net/pending-call.js";
import { rootMessageOf, TimeoutError, ToolError } from "../../protocol/errors.js";
import { readFailure, toolError } from "../../protocol/failures.js";
import type { JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { readAllPages } from "../../protocol/paging.js";
import { Attempt } from "./attempt.js";
import type { Sending } from "./dependency-call.js";
import type { Target } from "./targets.js";

/** The attempt has its own timeout. The SDK's would time each request apart, and cut a long one at a minute. */
const UNTIMED = { timeout: LIMITS.seconds * 1000 };

const REQUESTS = {
  "tools/list": (client, args) => readAllPages((page) => client.listTools({ ...args, ...page }, UNTIMED), "tools"),
  "resources/list": (client, args) =>
    readAllPages((page) => client.listResources({ ...args, ...page }, UNTIMED), "resources"),
  "prompts/list": (client, args) =>
    readAllPages((page) => client.listPrompts({ ...args, ...page }, UNTIMED), "prompts"),
  async "resources/read"(client, args) {
    const { contents } = await client.readResource(args as { uri: string }, UNTIMED);
    return contents;
  },
  async "prompts/get"(client, args) {
    const { messages } = await client.getPrompt(args as { name: string }, UNTIMED);
    return messages;
  },
} satisfies Record<string, (client: Client, args: JsonObject) => Promise<unknown>>;

export type McpMethod = keyof typeof REQUESTS;

/** One attempt at a request. */
export function requestOverMcp(sending: Sending, target: Target, method: McpMethod): Promise<unknown> {
  const attempt = new Attempt(sending, target, method);
  return attempt.complete(new McpRequest(sending, target, method, attempt), (value) => value);
}

/** A handshake for each request costs a round trip, and leaves no session to go stale. */
class McpRequest implements PendingCall<unknown> {
  readonly result: Promise<unknown>;
  readonly #sending: Sending;
  readonly #target: Target;
  readonly #method: McpMethod;
  readonly #attempt: Attempt;
  #client: Client | undefined;
  #abortReason: Error | undefined;

  constructor(sending: Sending, target: Target, method: McpMethod, attempt: Attempt) {
    this.#sending = sending;
    this.#target = target;
    this.#method = method;
    this.#attempt = attempt;
    this.result = this.#sendWithNewSessionIfLost().catch((error) => {
      throw this.#explain(error);
    });
  }

  abort(reason: Error): void {
    this.#abortReason ??= reason;
    void this.#client?.close();
  }

  /** A server that has restarted since the handshake no longer knows its session, and answers 404. */
  async #sendWithNewSessionIfLost(): Promise<unknown> {
    try {
      return await this.#send();
    } catch (error) {
      if (statusOf(error) !== 404 || this.#abortReason) {
        throw error;
      }
      return this.#send();
    }
  }

  // Nothing is streamed to the caller, so there is nothing to hold back.
  pause(): void {}
  resume(): void {}

  async #send(): Promise<unknown> {
    const { config, call } = this.#sending;
    const {
      breaker: { http, peer },
      maxBytes,
    } = this.#target;
    const transport = new StreamableHTTPClientTransport(new URL("/mcp", peer.origin), {
      requestInit: { headers: this.#attempt.headers },
      fetch: mcpFetch(http.dispatcher(peer), maxBytes, { redirect: "error" }),
    });
    const client = new Client({ name: config.name, version: config.version });
    this.#client = client;
    try {
      await client.connect(transport, UNTIMED);
      return await REQUESTS[this.#method](client, { ...call.args, _meta: this.#attempt.meta });
    } finally {
      await client.close();
    }
  }

  /** These requests only read, so whatever went wrong on the way counts as if the provider had not been reached. */
  #explain(error: unknown): Error {
    const cause = this.#abortReason;
    if (cause) {
      return new CallFailure(cause instanceof TimeoutError ? "lost" : "unreached", cause.message, { cause });
    }
    if (error instanceof ToolError || (error instanceof McpError && error.code !== ErrorCode.ConnectionClosed)) {
      const failure = readFailure(error.data);
      // The SDK puts the JSON-RPC code before the message. A failure from one of our agents has a better code.
      const message = failure ? error.message.replace(/^MCP error -?\d+: /, "") : error.message;
      return toolError(message, failure, { agent: this.#target.agentName, tool: this.#method, ran: "maybe" });
    }
    const status = statusOf(error);
    const wasTurnedAway = status !== undefined && (status < 500 || status === 503);
    return new CallFailure(wasTurnedAway ? "refused" : "unreached", rootMessageOf(error), { status, cause: error });
  }
}

function statusOf(error: unknown): number | undefined {
  return error instanceof StreamableHTTPError && error.code !== undefined && error.code > 0 ? error.code : undefined;
}
