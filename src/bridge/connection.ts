import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import type { RequestOptions } from "@modelcontextprotocol/sdk/shared/protocol.js";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import { ProgressNotificationSchema, ResultSchema } from "@modelcontextprotocol/sdk/types.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import type { CallResult } from "../protocol/results.js";
import type { Call } from "../runtime/call.js";
import { contextForOutsider } from "../runtime/observing/propagation.js";
import { within } from "../system/waiting.js";
import { VERSION } from "../version.js";

const MAX_PAGES = 100;
/** The caller's deadline is what bounds a call, not the SDK's minute. */
const NO_TIMEOUT = LIMITS.seconds * 1000;
const RETIRE_MS = 5000;

/** One MCP session with a server. Answers are read loosely, so that the SDK neither judges nor trims them. */
export class Connection {
  readonly client = new Client({ name: "meshctl", version: VERSION });
  readonly #pending = new Set<Promise<unknown>>();
  /** By progress token. */
  readonly #calls = new Map<unknown, Call>();
  #lastToken = 0;

  constructor(readonly transport: Transport) {
    // The SDK's own handler loses a report that arrives together with the result.
    this.client.setNotificationHandler(ProgressNotificationSchema, ({ params }) =>
      this.#calls.get(params.progressToken)?.progress(params.progress, params.total, params.message),
    );
  }

  async request(method: string, params: JsonObject, options?: RequestOptions): Promise<JsonObject> {
    const answer = this.client.request({ method, params }, ResultSchema, options);
    this.#pending.add(answer);
    return answer.finally(() => this.#pending.delete(answer));
  }

  async listTools(): Promise<unknown[]> {
    if (!this.client.getServerCapabilities()?.tools) {
      return [];
    }
    const pages: unknown[] = [];
    let cursor: unknown;
    do {
      if (pages.length === MAX_PAGES) {
        throw new Error(`its list of tools has more than ${MAX_PAGES} pages`);
      }
      const { tools = [], nextCursor } = await this.request("tools/list", cursor ? { cursor } : {});
      pages.push(tools);
      cursor = nextCursor;
    } while (cursor);
    return pages.flat();
  }

  async callTool(name: string, args: JsonObject, call: Call): Promise<CallResult> {
    const progressToken = ++this.#lastToken;
    const _meta = { ...contextForOutsider(call), ...(call.channel.progress && { progressToken }) };
    const params = { name, arguments: args, ...(Object.keys(_meta).length > 0 && { _meta }) };
    this.#calls.set(progressToken, call);
    try {
      const result = await this.request("tools/call", params, { signal: call.signal, timeout: NO_TIMEOUT });
      return { ...result, content: Array.isArray(result.content) ? result.content.filter(isObject) : [] } as CallResult;
    } finally {
      this.#calls.delete(progressToken);
    }
  }

  /** Closes once the requests under way have their own answers, which tell each whether it may be sent again. */
  async retire(): Promise<void> {
    await within(RETIRE_MS, Promise.allSettled(this.#pending));
    await this.client.close();
  }
}
