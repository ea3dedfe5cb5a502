import { CallFailure, type CallTransport, type PendingCall, type ToolCallRequest } from "../../net/pending-call.js";
import { copyThroughJson } from "../../protocol/exact-json.js";
import type { JsonObject } from "../../protocol/json.js";
import { type CallResult, CHUNKS_ONLY_KEY } from "../../protocol/results.js";
import { Notifier } from "../../system/waiting.js";
import type { Call } from "../call.js";
import type { Caller } from "../context.js";
import type { Catalog } from "../offerings/catalog.js";
import type { Offering } from "../offerings/offering.js";
import type { Channel } from "../request.js";
import type { Inbound } from "./inbound.js";
import { answerToolCall, openToolCall } from "./mcp/tool-result.js";

/** Carries calls to the tools of an agent in this process. It skips the network, and behaves as if it had not. */
export class LocalTransport implements CallTransport {
  readonly #catalog: Catalog;
  readonly #inbound: Inbound;
  readonly #caller: () => Caller;
  readonly #answers: Channel;

  /** `answers` is how the caller answers a handler's questions. An agent has no way to. */
  constructor(catalog: Catalog, inbound: Inbound, caller: () => Caller, answers: Channel = {}) {
    this.#answers = answers;
    this.#catalog = catalog;
    this.#inbound = inbound;
    this.#caller = caller;
  }

  call(request: ToolCallRequest): PendingCall {
    const offering = this.#catalog.callable(request.name);
    if (offering) {
      return new LocalCall(this.#inbound, offering, this.#caller(), request, this.#answers);
    }
    const result = Promise.reject(new CallFailure("rejected", `there is no tool "${request.name}"`, { status: 400 }));
    return { result, abort() {}, pause() {}, resume() {} };
  }

  async answer(response: JsonObject): Promise<void> {
    this.#inbound.remoteClients.deliver(response);
  }
}

class LocalCall implements PendingCall {
  readonly result: Promise<CallResult>;
  readonly #call: Call;
  readonly #resumed = new Notifier();
  #fail: ((failure: CallFailure) => void) | undefined;
  #paused = false;

  constructor(inbound: Inbound, offering: Offering, caller: Caller, request: ToolCallRequest, answers: Channel) {
    // Through JSON, so that the tool gets the same values as from any other agent and shares none with its caller.
    const args = copyThroughJson(request.arguments) as JsonObject;
    const client = { origin: "local", headers: request.headers, caller } as const;
    const endClient = inbound.remoteClients.endClientOf(client, request.meta, async (notification) => {
      request.onNotification?.(notification);
    });
    const channel = { ...answers, ...this.#channelFor(request), endClient };
    const call = openToolCall(inbound, offering, { client, args, channel, params: { _meta: request.meta } });
    this.#call = call;
    this.result = new Promise((resolve, reject) => {
      this.#fail = reject;
      // Later, so that the caller holds this object before the tool can report to it.
      queueMicrotask(() => answerToolCall(inbound, offering, call).then(resolve));
    });
  }

  abort(reason: Error): void {
    this.#fail?.(new CallFailure("lost", reason.message, { cause: reason }));
    this.#call.abort(reason);
    this.resume();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#resumed.notify();
  }

  #channelFor({ meta, onProgress }: ToolCallRequest): Channel {
    const channel: Channel = { chunksOnly: meta?.[CHUNKS_ONLY_KEY] === true, congested: () => this.#paused };
    if (onProgress) {
      channel.progress = async (progress) => {
        onProgress(progress);
        if (this.#paused) {
          await this.#resumed.wait();
        }
      };
    }
    return channel;
  }
}
