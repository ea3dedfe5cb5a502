import {
  CLIENT_CAPABILITIES_META_KEY,
  CLIENT_INFO_META_KEY,
  classifyInboundRequest,
  LOG_LEVEL_META_KEY,
  PROTOCOL_VERSION_META_KEY,
  SERVER_INFO_META_KEY,
} from "@modelcontextprotocol/server";
import { LRUCache } from "lru-cache";
import type { JsonObject } from "../../../protocol/json.js";
import type { CallResult } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import type { McpLogLevel } from "../../context.js";
import { type Dialect, isForLackOfRoom, sendLog } from "./dialect.js";
import { countReservedKeys, type PlainCall } from "./plain-call.js";
import { Questions } from "./questions.js";
import type { Reply } from "./reply.js";
import { asPlainResult, type SdkResults } from "./sdk-results.js";

const REVISION = "2026-07-28";
const ENVELOPE_KEYS = [
  PROTOCOL_VERSION_META_KEY,
  CLIENT_INFO_META_KEY,
  CLIENT_CAPABILITIES_META_KEY,
  LOG_LEVEL_META_KEY,
];
/** A header that starts like this may be Base64, which the SDK decodes. */
const ENCODED_HEADER = "=?";
const MAX_ENVELOPES = 256;
const MAX_ENVELOPE_LENGTH = 4096;

/** Recognises the calls of MCP 2026-07-28. */
export class ModernCalls {
  /** A client describes itself in each request, always alike, so the SDK judges each description once. */
  readonly #verdicts = new LRUCache<string, boolean>({ max: MAX_ENVELOPES });

  recognises({ headers, offering: { name }, meta }: PlainCall): boolean {
    if (headers["mcp-protocol-version"] !== REVISION || meta[PROTOCOL_VERSION_META_KEY] !== REVISION) {
      return false;
    }
    if (headers["mcp-method"] !== "tools/call" || headers["mcp-name"] !== name || name.startsWith(ENCODED_HEADER)) {
      return false;
    }
    const keys = ENVELOPE_KEYS.filter((key) => key in meta);
    if (keys.length !== countReservedKeys(meta)) {
      return false;
    }
    const envelope: JsonObject = {};
    for (const key of keys) {
      envelope[key] = meta[key];
    }
    return this.#isValid(envelope);
  }

  #isValid(envelope: JsonObject): boolean {
    const text = JSON.stringify(envelope);
    let verdict = this.#verdicts.get(text);
    if (verdict === undefined) {
      const body = { jsonrpc: "2.0", id: 0, method: "tools/call", params: { _meta: envelope } };
      verdict = classifyInboundRequest({ httpMethod: "POST", body }).kind === "modern";
      if (text.length <= MAX_ENVELOPE_LENGTH) {
        this.#verdicts.set(text, verdict);
      }
    }
    return verdict;
  }
}

/** A client of MCP 2026-07-28. It names its log level in the call, gets questions as a result, and cancels by hanging up. */
export class ModernDialect implements Dialect {
  readonly refusesByStatus = isForLackOfRoom;
  readonly log: Dialect["log"];
  readonly reply: Reply;
  readonly #plain: PlainCall;
  readonly #results: SdkResults;
  #questions: Questions | undefined;

  constructor(plain: PlainCall, reply: Reply, results: SdkResults) {
    const lowest = plain.meta[LOG_LEVEL_META_KEY] as McpLogLevel | undefined;
    this.log = lowest && ((level, data) => sendLog(reply, lowest, level, data));
    this.#plain = plain;
    this.reply = reply;
    this.#results = results;
  }

  readonly elicit: Dialect["elicit"] = (params, key) => this.#asking().elicit(params, key);
  readonly sample: Dialect["sample"] = (params, key) => this.#asking().sample(params, key);

  begin(call: Call): void {
    this.reply.onClose(() => call.callerLeft());
  }

  finish(result: CallResult): Promise<void> | undefined {
    const questions = this.#questions?.pending;
    const plainResult = questions ? undefined : asPlainResult(result);
    if (!plainResult) {
      return this.#results.send(this.#plain, this.reply, questions ?? result);
    }
    const { content, structuredContent, isError } = plainResult;
    const _meta = { ...plainResult._meta, [SERVER_INFO_META_KEY]: this.#results.serverInfo };
    const complete = { content, structuredContent, isError, resultType: "complete", _meta };
    this.reply.end({ jsonrpc: "2.0", id: this.#plain.id, result: complete });
    return undefined;
  }

  #asking(): Questions {
    this.#questions ??= new Questions();
    return this.#questions;
  }
}
