import { classifyInboundRequest, isInputRequiredResult, ProtocolErrorCode } from "@modelcontextprotocol/server";
import { LRUCache } from "lru-cache";
import type { ClientDescription, EndClient, Question } from "../../../protocol/end-client.js";
import { rpcErrorIn } from "../../../protocol/failures.js";
import type { JsonObject } from "../../../protocol/json.js";
import type { Notification } from "../../../protocol/json-rpc.js";
import { ENVELOPE_KEYS, META_KEY, MODERN_REVISION } from "../../../protocol/modern.js";
import type { CallResult } from "../../../protocol/results.js";
import type { Call } from "../../call.js";
import { type Dialect, isForLackOfRoom } from "./dialect.js";
import { countReservedKeys, type PlainCall } from "./plain-call.js";
import { Questions, type Round, type WaitingCalls } from "./questions.js";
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
export class ModernDialect implements Dialect, EndClient {
  readonly refusesByStatus = isForLackOfRoom;
  readonly reply: Reply;
  readonly endClient: EndClient = this;
  readonly #plain: PlainCall;
  readonly #results: SdkResults;
  readonly #waiting: WaitingCalls;
  #call: Call | undefined;
  /** Made on first use, because most calls neither ask nor call on. */
  #asking: { questions: Questions; round: Round } | undefined;
  #sending: Promise<void> | undefined;

  constructor(plain: PlainCall, reply: Reply, results: SdkResults, waiting: WaitingCalls) {
    this.#plain = plain;
    this.reply = reply;
    this.#results = results;
    this.#waiting = waiting;
  }

  readonly elicit: Dialect["elicit"] = (params, key) => this.#questions.elicit(params, key);
  readonly sample: Dialect["sample"] = (params, key) => this.#questions.sample(params, key);

  get description(): ClientDescription {
    return this.#questions.description;
  }

  ask(question: Question, signal: AbortSignal): Promise<JsonObject> {
    return this.#questions.ask(question, signal);
  }

  notify(notification: Notification): Promise<void> {
    return this.#questions.notify(notification);
  }

  begin(call: Call): void {
    this.#call = call;
    if (this.#asking) {
      this.#asking.questions.call = call;
    }
    this.reply.onClose(() => (this.#asking ? this.#asking.questions.onHangUp(this.#asking.round) : call.callerLeft()));
  }

  finish(result: CallResult): Promise<void> | undefined {
    if (this.#asking) {
      this.#asking.questions.end({ result });
    } else {
      this.#answer(result);
    }
    return this.#sending;
  }

  get #questions(): Questions {
    if (!this.#asking) {
      const round: Round = {
        notify: (notification) => this.reply.notify(notification),
        // On the fast path a failure is a result too.
        end: (outcome) => this.#answer((outcome as { result: CallResult }).result),
      };
      this.#asking = { round, questions: new Questions(this.#plain.meta, round, this.#waiting) };
      this.#asking.questions.call = this.#call;
    }
    return this.#asking.questions;
  }

  #answer(result: CallResult): void {
    const { id, offering } = this.#plain;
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
      // Spreading costs more than naming the fields, which only a relay cannot do.
      const { content, structuredContent, isError } = plainResult;
      const resultType = "complete";
      const complete = isRelayed
        ? { ...plainResult, resultType, _meta }
        : { content, structuredContent, isError, resultType, _meta };
      this.reply.end({ jsonrpc: "2.0", id, result: complete });
    } else {
      this.#sending = this.#results.send(this.#plain, this.reply, result);
      // Nobody awaits a round that ends before its call does.
      this.#sending.catch(() => this.reply.endUnanswered());
    }
  }
}
