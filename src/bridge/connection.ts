import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import type { RequestOptions } from "@modelcontextprotocol/sdk/shared/protocol.js";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import { ResultSchema } from "@modelcontextprotocol/sdk/types.js";
import type { JsonObject } from "../protocol/json.js";
import type { CallResult } from "../protocol/results.js";
import type { Call } from "../runtime/call.js";
import { Notifier } from "../system/waiting.js";
import { VERSION } from "../version.js";
import { ToolCalls } from "./tool-calls.js";

const MAX_PAGES = 100;
const RETIRE_MS = 5000;

/** One MCP session with a server. Answers are read loosely, so that the SDK neither judges nor trims them. */
export class Connection {
  readonly client = new Client({ name: "meshctl", version: VERSION });
  readonly #calls: ToolCalls;
  readonly #idle = new Notifier();
  #underWay = 0;

  constructor(readonly transport: Transport) {
    this.#calls = new ToolCalls(transport);
  }

  async connect(timeout: number): Promise<void> {
    await this.client.connect(this.transport, { timeout });
    this.#calls.listen();
  }

  request(method: string, params: JsonObject, options?: RequestOptions): Promise<JsonObject> {
    return this.#track(this.client.request({ method, params }, ResultSchema, options));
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

  callTool(name: string, args: JsonObject, call: Call): Promise<CallResult> {
    return this.#track(this.#calls.call(name, args, call));
  }

  /** Closes once the requests under way have their own answers, which tell each whether it may be sent again. */
  async retire(): Promise<void> {
    if (this.#underWay > 0) {
      await this.#idle.wait(RETIRE_MS);
    }
    await this.client.close();
  }

  #track<Answer>(answer: Promise<Answer>): Promise<Answer> {
    this.#underWay++;
    answer.then(this.#onSettled, this.#onSettled);
    return answer;
  }

  readonly #onSettled = (): void => {
    this.#underWay--;
    if (this.#underWay === 0) {
      this.#idle.notify();
    }
  };
}
