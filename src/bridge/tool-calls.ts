import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import { ErrorCode, type JSONRPCMessage, McpError } from "@modelcontextprotocol/sdk/types.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import type { CallResult } from "../protocol/results.js";
import type { Call } from "../runtime/call.js";
import { contextForOutsider } from "../runtime/observing/propagation.js";
import { ShortLivedMap } from "../system/short-lived-map.js";

/** The SDK's client numbers its own few requests from 0. Not every server copes with ids that are strings. */
const FIRST_ID = 1_000_000_000;

interface PendingCall {
  call: Call;
  resolve(result: JsonObject): void;
  reject(error: unknown): void;
}

/**
 * Calls a server's tools over the transport of an SDK client, but not through that client, whose checks, timer and
 * abort signal are costly beside the rest of a call. Failures are the errors that the client would throw.
 */
export class ToolCalls {
  readonly #transport: Transport;
  /** By request id, which is the progress token too. Admission bounds their number. */
  readonly #pending = new ShortLivedMap<unknown, PendingCall>();
  #nextId = FIRST_ID;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Call this once the client has connected. Its listeners still get whatever is not for a call. */
  listen(): void {
    const transport = this.#transport;
    const { onmessage, onclose } = transport;
    transport.onmessage = (message, extra) => {
      if (!this.#receive(message)) {
        onmessage?.(message, extra);
      }
    };
    transport.onclose = () => {
      onclose?.();
      for (const { reject } of this.#pending.values()) {
        reject(new McpError(ErrorCode.ConnectionClosed, "Connection closed"));
      }
    };
  }

  async call(name: string, args: JsonObject, call: Call): Promise<CallResult> {
    call.throwIfAborted();
    const id = this.#nextId++;
    const _meta = { ...contextForOutsider(call), ...(call.channel.progress && { progressToken: id }) };
    const params = { name, arguments: args, _meta: Object.keys(_meta).length > 0 ? _meta : undefined };
    const cancel = (reason: Error): void => this.#cancel(id, reason);
    call.onAbort(cancel);
    try {
      const result = await new Promise<JsonObject>((resolve, reject) => {
        this.#pending.set(id, { call, resolve, reject });
        this.#transport.send({ method: "tools/call", jsonrpc: "2.0", id, params }).catch(reject);
      });
      result.content = Array.isArray(result.content) ? result.content.filter(isObject) : [];
      return result as CallResult;
    } finally {
      this.#pending.delete(id);
      call.offAbort(cancel);
    }
  }

  #cancel(requestId: number, reason: Error): void {
    const params = { requestId, reason: String(reason) };
    // A server that cannot be told has lost the call too.
    this.#transport.send({ jsonrpc: "2.0", method: "notifications/cancelled", params }).catch(() => {});
    this.#pending.get(requestId)?.reject(reason);
  }

  /** Returns whether the message was for a call under way. */
  #receive(message: JSONRPCMessage): boolean {
    if ("method" in message) {
      return message.method === "notifications/progress" && this.#report(message.params ?? {});
    }
    // The SDK's client also accepts an id that has come back as a string.
    const pending = this.#pending.get(Number(message.id));
    if ("result" in message) {
      pending?.resolve(message.result);
    } else {
      pending?.reject(McpError.fromError(message.error.code, message.error.message, message.error.data));
    }
    return pending !== undefined;
  }

  #report({ progressToken, progress, total, message }: JsonObject): boolean {
    if (typeof progress === "number") {
      const call = this.#pending.get(progressToken)?.call;
      const text = typeof message === "string" ? message : undefined;
      call?.progress(progress, typeof total === "number" ? total : undefined, text).catch(() => {});
    }
    // A report that comes after its call has ended is of no use to the SDK either.
    return true;
  }
}
