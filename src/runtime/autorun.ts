import { setImmediate as nextTurn } from "node:timers/promises";
import { hasOtherHandler } from "../system/signals.js";
import { within } from "../system/waiting.js";

export interface Runnable {
  start(): Promise<void>;
  stop(): Promise<void>;
}

const SIGNALS = ["SIGINT", "SIGTERM"] as const;
/** A file whose top level never ends still gets its agents started. */
const MAX_LOADING_MS = 10_000;

/** Starts agents that run by themselves, and stops them when the process is told to end. */
class Autorun {
  readonly #running = new Set<Runnable>();
  /** Set by `meshctl start` to the import of the agent's file, so that tools added after an `await` are in time. */
  loading: Promise<unknown> | undefined;
  /** Set by `meshctl/testing`. */
  suspended = false;
  /** Some agent of the process has started. */
  anyStarted = false;
  /** By default, a failed start is an unhandled rejection, which ends the process as any top-level error does. */
  onFailedStart = (error: unknown): void => {
    throw error;
  };

  async schedule(agent: Runnable): Promise<void> {
    this.track(agent);
    await nextTurn();
    if (this.loading) {
      await within(MAX_LOADING_MS, this.loading);
    }
    if (this.suspended) {
      this.forget(agent);
    } else if (this.#running.has(agent)) {
      await agent.start().catch(this.onFailedStart);
    }
  }

  track(agent: Runnable): void {
    if (this.#running.size === 0) {
      for (const signal of SIGNALS) {
        process.on(signal, this.#onSignal);
      }
    }
    this.#running.add(agent);
  }

  forget(agent: Runnable): void {
    this.#running.delete(agent);
    if (this.#running.size === 0) {
      for (const signal of SIGNALS) {
        process.off(signal, this.#onSignal);
      }
    }
  }

  async stopAll(): Promise<void> {
    await Promise.all([...this.#running].map((agent) => agent.stop()));
  }

  readonly #onSignal = async (signal: NodeJS.Signals): Promise<void> => {
    const isOnlyListener = !hasOtherHandler(signal);
    await this.stopAll();
    // A listener disables the signal's default action. Raise it again, unless the program handles the signal itself.
    if (isOnlyListener) {
      process.kill(process.pid, signal);
    }
  };
}

/** Signals come to a process, not to an agent, so there is one of these. */
export const autorun: Autorun = new Autorun();
