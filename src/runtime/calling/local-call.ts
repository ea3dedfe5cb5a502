import { CallFailure, type PendingCall, type ToolRequest } from "../../net/tool-call.js";
import { type CallResult, CHUNKS_ONLY_KEY } from "../../protocol/results.js";
import { Bell } from "../../system/waiting.js";
import type { Caller } from "../access.js";
import type { Catalog } from "../catalog.js";
import { Call, type Channel } from "../context.js";
import type { Executor } from "../executor.js";

/** A call to one of the agent's own tools. It skips the network, and behaves as if it had not. */
export class LocalCall implements PendingCall {
  readonly result: Promise<CallResult>;
  readonly #call: Call;
  readonly #resumed = new Bell();
  #paused = false;

  constructor(
    catalog: Catalog,
    executor: Executor,
    self: Caller,
    { name, arguments: args, headers, meta, onProgress }: ToolRequest,
  ) {
    const channel: Channel = { chunksOnly: meta?.[CHUNKS_ONLY_KEY] === true, congested: () => this.#paused };
    if (onProgress) {
      channel.progress = async (progress) => {
        onProgress(progress);
        if (this.#paused) await this.#resumed.wait();
      };
    }
    // Through JSON, so that the tool gets the same values as from any other agent and shares none with its caller.
    const copied = JSON.parse(JSON.stringify(args));
    this.#call = new Call(headers, channel, self, true);
    this.result = new Promise((resolve, reject) => {
      const offering = catalog.callable(name);
      this.#call.onAbort((cause) => reject(new CallFailure("lost", cause.message, { cause })));
      // Later, so that the caller holds this object before the tool can report to it.
      if (offering) queueMicrotask(() => executor.callTool(offering, copied, this.#call).then(resolve));
      else reject(new CallFailure("rejected", `there is no tool "${name}"`));
    });
  }

  abort(reason: Error): void {
    this.#call.abort(reason);
    this.resume();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#resumed.ring();
  }
}
