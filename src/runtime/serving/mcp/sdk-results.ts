import {
  createMcpHandler,
  type InputRequiredResult,
  type McpHttpHandler,
  Server,
  specTypeSchemas,
} from "@modelcontextprotocol/server";
import { EventReader } from "../../../net/sse.js";
import { readExactJson, restoreNumbers } from "../../../protocol/exact-json.js";
import { isObject } from "../../../protocol/json.js";
import type { CallResult, ContentItem } from "../../../protocol/results.js";
import { countReservedKeys, type PlainCall } from "./plain-call.js";
import type { Reply } from "./reply.js";

type Outcome = CallResult | InputRequiredResult;

const RESULT_FIELDS = new Set(["content", "structuredContent", "isError", "_meta"]);
/** What the SDK reads of a call's headers, apart from its session. */
const PROTOCOL_HEADERS = ["accept", "content-type", "mcp-protocol-version", "mcp-method", "mcp-name"];

/** A result as the SDK would send it on, or undefined if only the SDK can tell. */
export function asPlainResult(result: CallResult): CallResult | undefined {
  const { content, structuredContent = {}, isError = false, _meta = {} } = result;
  if (!Array.isArray(content) || !isObject(structuredContent) || typeof isError !== "boolean") {
    return undefined;
  }
  if (!isObject(_meta) || countReservedKeys(_meta) > 0 || "progressToken" in _meta) {
    return undefined;
  }
  if (!Object.keys(result).every((field) => RESULT_FIELDS.has(field))) {
    return undefined;
  }
  if (content.every(isBareText)) {
    return result;
  }
  const checked = content.map(checkItem);
  return checked.every((item) => item !== undefined) ? { ...result, content: checked } : undefined;
}

function isBareText(item: unknown): boolean {
  return isObject(item) && item.type === "text" && typeof item.text === "string" && Object.keys(item).length === 2;
}

function checkItem(item: unknown): ContentItem | undefined {
  const checked = specTypeSchemas.ContentBlock["~standard"].validate(item);
  return checked.issues ? undefined : checked.value;
}

/**
 * Has the SDK word the answer to a call that has run on the fast path, when its outcome is a question or an unusual
 * result. The SDK gets the same request, and a handler that only returns that outcome.
 */
export class SdkResults {
  readonly serverInfo: { name: string; version: string };
  readonly #outcomes = new WeakMap<Request, Outcome>();
  readonly #handler: McpHttpHandler;

  constructor(name: string, version: string) {
    this.serverInfo = { name, version };
    this.#handler = createMcpHandler(() => {
      const server = new Server(this.serverInfo, { capabilities: { tools: {} } });
      server.setRequestHandler("tools/call", (_request, { http }) => this.#outcomeOf(http?.req));
      return server;
    });
  }

  async send({ headers: sent, id, offering, meta }: PlainCall, reply: Reply, outcome: Outcome): Promise<void> {
    const headers = PROTOCOL_HEADERS.filter((name) => name in sent).map((name) => [name, String(sent[name])]);
    const request = new Request("http://agent/mcp", { method: "POST", headers });
    this.#outcomes.set(request, outcome);

    const parsedBody = { jsonrpc: "2.0", id, method: "tools/call", params: { name: offering.name, _meta: meta } };
    const answer = await this.#handler.fetch(request, { parsedBody });
    reply.end(await onlyMessageOf(answer), answer.status);
  }

  #outcomeOf(request: Request | undefined): Outcome {
    const outcome = request && this.#outcomes.get(request);
    if (!outcome) {
      throw new Error("The MCP SDK did not say which request it is answering.");
    }
    return outcome;
  }
}

async function onlyMessageOf(answer: Response): Promise<unknown> {
  let message = await answer.text();
  const events = new EventReader(({ data }) => {
    message = data;
  });
  if (!answer.headers.get("content-type")?.includes("json")) {
    events.write(Buffer.from(message));
  }
  return readExactJson(restoreNumbers(message), Number.POSITIVE_INFINITY).value;
}
