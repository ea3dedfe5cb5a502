import type { RegistryClient } from "../../net/registry-client.js";
import { messageOf } from "../../protocol/errors.js";
import type { TrustUpdate } from "../../protocol/identity.js";
import type { Logger } from "../../system/log.js";
import { sleep } from "../../system/waiting.js";

const PAUSE_MS = 500;
const TIMEOUT_MS = 2000;

/** An agent that is out of the mesh has no watch stream. It still serves, so it asks the registry about revocations. */
export class TrustPoller {
  #running: AbortController | undefined;

  constructor(
    readonly registry: RegistryClient,
    readonly onTrust: (trust: TrustUpdate) => void,
    readonly log: Logger,
  ) {}

  start(): void {
    if (!this.#running) {
      this.#running = new AbortController();
      void this.#poll(this.#running.signal);
    }
  }

  stop(): void {
    this.#running?.abort();
    this.#running = undefined;
  }

  async #poll(signal: AbortSignal): Promise<void> {
    const { registry } = this;
    while (!signal.aborted) {
      try {
        const response = await registry.send("GET", "/trust", { signal, timeoutMs: TIMEOUT_MS });
        // This agent's own certificate is refused, or the registry has no such route. Neither will change soon.
        if (response.status === 403 || response.status === 404) {
          return this.stop();
        }
        this.onTrust(registry.read<TrustUpdate>(response));
      } catch (error) {
        this.log.debug(messageOf(error));
      }
      await sleep(PAUSE_MS, signal);
    }
  }
}
