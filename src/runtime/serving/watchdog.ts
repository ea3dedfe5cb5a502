import { callError } from "../../protocol/call-errors.js";
import { unfinishedNotice } from "../../protocol/draining.js";
import { withTraceId } from "../../protocol/trace-tags.js";
import type { Logger } from "../../system/log.js";
import { LogThrottle } from "../../system/log-throttle.js";
import { ShortLivedMap } from "../../system/short-lived-map.js";
import { Notifier } from "../../system/waiting.js";
import { type Call, currentCall } from "../call.js";
import type { Handler } from "../chain.js";
import { afterStrayRejections, promiseCount } from "../stray-rejections.js";
import type { Admission } from "./admission.js";

/** One timer looks at all calls this often, which costs far less than a timer for each. */
const SWEEP_MS = 100;
/** How long a handler has to end once its call has been aborted. */
const GRACE_MS = 1000;

/**
 * Watches the calls that are running. A handler cannot be stopped from outside, so one that ignores its abort is given
 * up on: its caller is answered, its slot is freed, and it counts as stuck until it ends.
 */
export class Watchdog {
  /** The number of stuck handlers by tool. It holds only tools that have some. */
  readonly stuck = new Map<string, number>();
  readonly #admission: Admission;
  readonly #log: Logger;
  readonly #stuckLog: LogThrottle;
  /** Each call that holds a slot, with the time at which it was found to be aborted. */
  readonly #running = new ShortLivedMap<Call, number | undefined>();
  readonly #idle = new Notifier();
  #sweeper: NodeJS.Timeout | undefined;
  #stuckCount = 0;
  #draining = false;

  constructor(admission: Admission, log: Logger) {
    this.#admission = admission;
    this.#log = log;
    this.#stuckLog = new LogThrottle(log.warn);
  }

  get stuckCount(): number {
    return this.#stuckCount;
  }

  /** As many handlers are stuck as the agent would run at once. That makes it fail its readiness probe. */
  get hasTooManyStuck(): boolean {
    return this.#stuckCount >= this.#admission.limit;
  }

  run(call: Call, handler: Handler<Call>): Promise<unknown> {
    this.#admission.acquire(call);
    this.#running.set(call, undefined);
    this.#sweeper ??= this.#startSweeping();

    return new Promise((resolve, reject) => {
      const answer = (value: unknown): void => {
        this.#end(call);
        resolve(value);
      };
      const succeed = (value: unknown, madeNoPromise = false): void => {
        // A local call is not held up. If it leaves a rejection behind and returns at once, that is only logged.
        if (call.request.client.origin === "local") {
          answer(value);
        } else {
          afterStrayRejections(() => answer(value), madeNoPromise);
        }
      };
      const fail = (error: unknown): void => {
        this.#end(call);
        reject(error);
      };
      call.answerEarly = reject;
      try {
        const promisesBefore = promiseCount();
        const outcome = handler(call);
        if (outcome instanceof Promise) {
          outcome.then(succeed, fail);
        } else {
          succeed(outcome, promiseCount() === promisesBefore);
        }
      } catch (error) {
        fail(error);
      }
    });
  }

  /** Waits for every handler, the stuck ones too, which may only be slow. After `timeoutMs` the rest are aborted. */
  async drain(timeoutMs: number): Promise<void> {
    this.#draining = true;
    if (this.#unfinished > 0) {
      await this.#idle.wait(timeoutMs);
    }
    if (this.#unfinished > 0) {
      this.#log.error(unfinishedNotice(this.#unfinished));
    }
    // These are not answered. Their callers see the connection close, and move on if that is safe.
    clearInterval(this.#sweeper);
    for (const call of this.#running.keys()) {
      call.abort(callError("CANCELLED", "The agent is shutting down."));
    }
  }

  get #unfinished(): number {
    return this.#running.size + this.#stuckCount;
  }

  #end(call: Call): void {
    call.finish();
    if (this.#running.delete(call)) {
      this.#admission.release(call);
    } else {
      this.#countStuck(call.tool, -1);
    }
    if (this.#draining && this.#unfinished === 0) {
      this.#idle.notify();
    }
  }

  /** The timer is made outside any call's async context, which it would otherwise keep alive. */
  #startSweeping(): NodeJS.Timeout {
    const sweep = (): void => this.#sweep();
    return currentCall.exit(() => setInterval(sweep, SWEEP_MS).unref());
  }

  #sweep(): void {
    if (this.#running.size === 0) {
      clearInterval(this.#sweeper);
      this.#sweeper = undefined;
    }
    const now = performance.now();
    for (const [call, abortedAt] of this.#running.entries()) {
      if (abortedAt !== undefined) {
        if (now - abortedAt >= GRACE_MS) {
          this.#giveUp(call);
        }
        continue;
      }
      if (call.deadline !== undefined && now >= call.deadline) {
        call.expire();
      }
      if (call.abortReason) {
        this.#running.set(call, now);
      }
    }
  }

  #giveUp(call: Call): void {
    const { tool, abortReason } = call;
    this.#running.delete(call);
    this.#admission.release(call);
    this.#countStuck(tool, 1);
    call.answerEarly?.(abortReason);
    const problem = `A call to ${tool} is stuck: its handler still runs ${GRACE_MS / 1000} s after it was aborted`;
    const line = `${problem} (${abortReason?.message}) Its slot is free again. Stuck in all: ${this.#stuckCount}.`;
    this.#stuckLog.log(tool, withTraceId(line, call.traceId));
  }

  #countStuck(tool: string, change: 1 | -1): void {
    const hadTooMany = this.hasTooManyStuck;
    const count = (this.stuck.get(tool) ?? 0) + change;
    if (count > 0) {
      this.stuck.set(tool, count);
    } else {
      this.stuck.delete(tool);
    }
    this.#stuckCount += change;
    if (this.hasTooManyStuck && !hadTooMany) {
      this.#stuckLog.log(
        "/ready",
        `The stuck calls have reached maxInFlight (${this.#admission.limit}), so /ready fails until some end.`,
      );
    }
  }
}
