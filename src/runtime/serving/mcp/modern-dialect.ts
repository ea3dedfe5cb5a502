import { classifyInboundRequest, isInputRequiredResult, ProtocolErrorCode } from "@modelcontextprotocol/server";
import { LRUCache } from "lru-cache";
import { rpcErrorIn } from "../../../protocol/failures.js";
import type { JsonObject } from "../../../protocol/json.js";
import type { Notification } from "../../../protocol/json-rpc.js";
import { ENVELOPE_KEYS, META_KEY, MODERN_REVISION } from "../../../protocol/modern.js";
import type { CallResult } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import { type Dialect, isForLackOfRoom } from "./dialect.js";
import { countReservedKeys, type PlainCall } from "./plain-call.js";
import { type Outcome, Questions, type Round, type WaitingCalls } from "./questions.js";
import type { Reply } from "./reply.js";
import { asPlainResult, type SdkResults } from "./sdk-results.js";

/** A header that starts like this may be Base64, which the SDK decodes. */
const ENCODED_HEADER = "=?";
const MAX_ENVELOPES = 256;
const MAX_ENVELOPE_LENGTH = 4096;

/** Recognises the calls of MCP 2026-07-28. */
export class ModernCalls {
  /** A client describes itself in each request, always alike, so the SDK judges each description once. */
  readonly #verdicts = new LRUCache<string, boolean>({ max: MAX_ENVELOPES });

  recognises({ headers, offering: { name }, meta }: PlainCall): boolean {
    if (headers["mcp-protocol-version"] !== MODERN_REVISION || meta[META_KEY.protocolVersion] !== MODERN_REVISION) {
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
export class ModernDialect implements Dialect, Round {
  readonly refusesByStatus = isForLackOfRoom;
  readonly reply: Reply;
  readonly endClient: Questions;
  readonly elicit: Dialect["elicit"];
  readonly sample: Dialect["sample"];
  readonly #plain: PlainCall;
  readonly #results: SdkResults;
  #sending: Promise<void> | undefined;

  constructor(plain: PlainCall, reply: Reply, results: SdkResults, waiting: WaitingCalls) {
    this.#plain = plain;
    this.reply = reply;
    this.#results = results;
    this.endClient = new Questions(plain.meta, this, waiting);
    this.elicit = this.endClient.elicit;
    this.sample = this.endClient.sample;
  }

  begin(call: Call): void {
    this.endClient.call = call;
    this.reply.onClose(() => this.endClient.onHangUp(this));
  }

  finish(result: CallResult): Promise<void> | undefined {
    this.endClient.end({ result });
    return this.#sending;
  }

  notify(notification: Notification): Promise<void> {
    return this.reply.notify(notification);
  }

  /** On the fast path a failure is a result too. */
  end(outcome: Outcome): void {
    const { id, offering } = this.#plain;
    const { result } = outcome as { result: CallResult };
    const isRelayed = offering.definition.relayed && !isInputRequiredResult(result);
    const error = isRelayed ? rpcErrorIn(result) : undefined;
    if (error) {
      const status = error.code === ProtocolErrorCode.MissingRequiredClientCapability ? 400 : 200;
      this.reply.end({ jsonrpc: "2.0", id, error }, status);
      return;
    }
    const plainResult = isRelayed ? result : asPlainResult(result);
    if (plainResult) {
      const _meta = { ...plainResult._meta, [META_KEY.serverInfo]: this.#results.serverInfo };
      this.reply.end({ jsonrpc: "2.0", id, result: { ...plainResult, resultType: "complete", _meta } });
    } else {
      this.#sending = this.#results.send(this.#plain, this.reply, result);
      // Nobody awaits a round that ends before its call does.
      this.#sending.catch(() => this.reply.endUnanswered());
    }
  }
}
