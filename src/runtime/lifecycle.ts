import type { HttpClient } from "../net/client.js";
import type { MuxClient } from "../net/mux/client.js";
import { MeshError, messageOf, stackOf } from "../protocol/errors.js";
import type { Logger } from "../system/log.js";
import { runWithin, sleep } from "../system/waiting.js";
import type { MeshTls } from "../tls/mesh-tls.js";
import type { AgentConfig } from "./config.js";
import type { Membership } from "./membership/membership.js";
import type { WiringTable } from "./membership/wiring-table.js";
import type { Tracer } from "./observing/tracer.js";
import { type Consumer, needsWiring } from "./offerings/injectable.js";
import type { Inbound } from "./serving/inbound.js";
import type { AgentServer } from "./serving/server.js";

interface LifecycleParts {
  config: AgentConfig;
  log: Logger;
  tls: MeshTls | undefined;
  http: HttpClient;
  mux: MuxClient;
  tracer: Tracer;
  wiring: WiringTable;
  inbound: Inbound;
  server: AgentServer;
  membership: Membership;
}

/** Calls that were sent before consumers heard of our leaving are still on their way. */
const LINGER_MS = 200;
/** Even an agent that is to stop at once tries to tell the registry. */
const MIN_GOODBYE_MS = 100;
const FLUSH_MS = 1000;

/** Starts and stops the parts of a member, in order. */
export class Lifecycle {
  readonly #parts: LifecycleParts;
  readonly #preparations = new Set<Promise<unknown>>();
  readonly #cleanUps: (() => unknown)[] = [];
  /** The preparations are over. From here on, each change is sent to the registry. */
  #prepared = false;
  #started = false;
  #starting: Promise<void> | undefined;
  #listening: Promise<unknown> | undefined;
  readonly #stopRequested = new AbortController();
  #stopping: Promise<void> | undefined;

  constructor(parts: LifecycleParts) {
    this.#parts = parts;
  }

  get phase(): "new" | "starting" | "started" | "stopping" {
    if (this.#stopping) {
      return "stopping";
    }
    if (this.#started) {
      return "started";
    }
    return this.#starting ? "starting" : "new";
  }

  get stopping(): boolean {
    return this.phase === "stopping";
  }

  beforeStart(work: Promise<unknown>): void {
    if (this.#prepared) {
      work.catch((error) => this.#parts.log.error(messageOf(error)));
      return;
    }
    this.#preparations.add(work);
    // `prepare` reports the failure, which must not count as unhandled until then.
    work.catch(() => {});
  }

  onStop(work: () => unknown): void {
    this.#cleanUps.push(work);
  }

  onCatalogChange(changed: Consumer): void {
    if (!this.#prepared) {
      return;
    }
    const { wiring } = this.#parts;
    wiring.connectOwnTools(changed);
    if (needsWiring(changed)) {
      wiring.expectAnswer();
    }
    this.registerAgain();
  }

  registerAgain(): void {
    if (this.#prepared) {
      this.#parts.membership.refresh();
    }
  }

  /** Gets ready for calls from within the process, which needs neither a port nor the registry. */
  async prepare(): Promise<void> {
    for (const preparation of this.#preparations) {
      await preparation;
    }
    this.#parts.wiring.connectOwnTools();
  }

  start(): Promise<void> {
    if (this.#stopping) {
      return Promise.reject(this.stoppedError());
    }
    this.#starting ??= this.#start().catch(async (error) => {
      await this.stop();
      throw error;
    });
    return this.#starting;
  }

  stop(): Promise<void> {
    this.#stopping ??= this.#stop();
    return this.#stopping;
  }

  stoppedError(): MeshError {
    const message = `${this.#parts.config.name} has been stopped.`;
    return new MeshError(message, { code: "STOPPED", hint: "Create a new agent with mesh()." });
  }

  async #start(): Promise<void> {
    const { wiring, membership } = this.#parts;
    await this.prepare();
    if (this.#stopping) {
      return;
    }
    this.#preparations.clear();
    this.#prepared = true;
    // Again, for a tool that was added while the promise of `prepare` settled.
    wiring.connectOwnTools();
    wiring.expectAnswer();

    const listening = this.#listen();
    this.#listening = listening.catch(() => {});
    try {
      await listening;
    } catch (error) {
      // Stopping cuts the wait for a certificate short, which is no failure of the start.
      if (this.#stopping) {
        return;
      }
      throw error;
    }
    await membership.join(() => void this.#announceReady());
    this.#started = true;
  }

  async #listen(): Promise<void> {
    const { config, tls, server } = this.#parts;
    await tls?.start(this.#stopRequested.signal);
    if (config.enableHttp) {
      await server.listen();
    }
  }

  async #announceReady(): Promise<void> {
    const { config, log } = this.#parts;
    try {
      await config.onReady?.();
    } catch (error) {
      log.error(`onReady threw ${stackOf(error)}`);
    }
  }

  /** Leaves the registry, drains, cleans up and closes, all within one budget. */
  async #stop(): Promise<void> {
    const { config, log, http, mux, tracer, wiring, inbound, server, membership } = this.#parts;
    const deadline = performance.now() + config.shutdownMs;
    const left = (): number => Math.max(0, deadline - performance.now());

    this.#stopRequested.abort();
    await this.#listening;
    // A frozen registry gets a quarter of the budget, so that most of it is left for the calls and the hook.
    await membership.leave(Math.max(MIN_GOODBYE_MS, left() / 4));
    if (server.hasBeenCalled) {
      await sleep(Math.min(LINGER_MS, left()));
    }
    wiring.stop();
    // A fifth of the budget is kept for the hook, which stuck calls would otherwise leave no time.
    await inbound.drain(config.onShutdown ? left() * 0.8 : left());
    await server.close(Math.min(FLUSH_MS, left()));
    await this.#runShutdownHook(left());
    for (const cleanUp of this.#cleanUps) {
      await cleanUp();
    }
    await tracer.close(Math.min(FLUSH_MS, left()));
    mux.close();
    http.close();
    log.info(`${config.id} stopped`);
  }

  async #runShutdownHook(timeoutMs: number): Promise<void> {
    const { config, log } = this.#parts;
    try {
      const finished = await runWithin(timeoutMs, () => config.onShutdown?.());
      if (!finished) {
        log.warn("onShutdown did not finish within the shutdown timeout");
      }
    } catch (error) {
      log.error(`onShutdown threw: ${messageOf(error)}`);
    }
  }
}
