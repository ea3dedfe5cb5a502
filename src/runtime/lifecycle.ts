import { HttpClient } from "../net/client.js";
import { deferredPools, loadPools } from "../net/deferred.js";
import { RegistryClient } from "../net/registry-client.js";
import { originOf, unbracket } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { RegistrationRequest } from "../protocol/registration.js";
import { compileSelector, rank } from "../protocol/selection.js";
import { createLogger, type Logger } from "../system/log.js";
import { sleep, within } from "../system/waiting.js";
import { MeshTls } from "../tls/mesh-tls.js";
import { Access } from "./access.js";
import { Dialer } from "./calling/dialer.js";
import { Slot } from "./calling/slot.js";
import { Catalog } from "./catalog.js";
import type { AgentConfig } from "./config.js";
import { type Definition, dependenciesOf, type OfferingKind } from "./definition-checks.js";
import { Executor } from "./executor.js";
import { Checkup, type HealthReport } from "./health.js";
import { Membership } from "./membership.js";
import { formatAgentMetrics } from "./observing/meters.js";
import { Tracer } from "./observing/tracer.js";
import { Offering, type Selection } from "./offering.js";
import { AgentServer, type Probe } from "./serving/server.js";
import { Switchboard } from "./switchboard.js";

/** Calls that were sent before consumers heard of our leaving are still on their way. */
const LINGER_MS = 200;
/** Even an agent that is to stop at once tries to say so. */
const MIN_GOODBYE_MS = 100;

/** One member of the mesh from start to stop. Every kind of member runs on this. */
export class Lifecycle {
  readonly config: AgentConfig;
  readonly log: Logger;
  readonly catalog = new Catalog();
  readonly server: AgentServer;
  readonly registry: RegistryClient;
  readonly executor: Executor;
  readonly dialer: Dialer;
  /** What this member's registration says otherwise than a plain agent's, such as its `agent_type`. */
  readonly profile: Partial<RegistrationRequest> = {};
  /** By path. */
  readonly probes: Record<string, Probe>;
  readonly #access: Access;
  readonly #switchboard: Switchboard;
  readonly #preparations = new Set<Promise<unknown>>();
  readonly #membership: Membership;
  readonly #health: Checkup;
  readonly #startup: Checkup;
  #prepared = false;
  #port = 0;
  #starting: Promise<void> | undefined;
  #listening: Promise<unknown> | undefined;
  #stopping: Promise<void> | undefined;

  constructor(config: AgentConfig) {
    const { catalog } = this;
    const log = createLogger(config.logLevel);
    const tls =
      config.tls &&
      new MeshTls(config.tls, { kind: "agent", name: config.name, hosts: [unbracket(config.advertisedHost)] }, log);
    const access = new Access(tls, config.authenticate);
    const http = new HttpClient({ env: config.env, tls, transport: deferredPools });
    const switchboard = new Switchboard(catalog, config, log);
    const registry = new RegistryClient(http, config.registryUrls);
    const tracer = new Tracer(config, registry, log);
    const executor = new Executor({ config, switchboard, access, tracer, log });
    this.config = config;
    this.log = log;
    this.registry = registry;
    this.executor = executor;
    this.dialer = new Dialer({ config, http, tls, catalog, executor, tracer, log });
    this.#access = access;
    this.#switchboard = switchboard;
    this.#health = new Checkup(config.healthCheck, () => config.healthTtlMs);
    // Once passed, a start-up check stays passed.
    this.#startup = new Checkup(config.startupCheck, ({ status }) =>
      status === "healthy" ? Number.POSITIVE_INFINITY : 0,
    );
    const metrics = (): string =>
      formatAgentMetrics({
        offerings: catalog.all,
        inFlight: executor.inFlight,
        shed: this.server.shed,
        droppedSpans: tracer.dropped,
      });
    this.probes = this.#probes();
    this.server = new AgentServer({ config, catalog, executor, access, log, probes: this.probes, metrics });
    this.#membership = new Membership({
      config,
      switchboard,
      log,
      registry,
      onWiring: (wiring) => {
        // Trust first, or a new partner's tool would be dialled before its CA is known.
        if (wiring.trust) access.follow(wiring.trust);
        switchboard.apply(wiring);
      },
      describe: () => this.#describe(),
      unfitness: () => this.#unfitness(),
    });
    catalog.onChange(({ consumes }) => {
      if (!this.#prepared) return;
      if (consumes) switchboard.expectAnswer();
      this.refresh();
    });
  }

  /** Where other agents reach this one. Undefined until it listens. */
  get url(): string | undefined {
    return this.#port === 0
      ? undefined
      : originOf(this.config.tls ? "https" : "http", this.config.advertisedHost, this.#port);
  }

  /** The entity that its certificate is of. Undefined without TLS. */
  get entity(): string | undefined {
    return this.#access.tls?.identity?.entity;
  }

  add(kind: OfferingKind, definition: Definition, selection?: Selection): Offering {
    const specs = dependenciesOf(definition);
    if (specs.some((spec) => spec.expectedSchema !== undefined || spec.matchMode)) {
      this.log.warn(`${definition.name}: schema matching is not supported, so expectedSchema and matchMode do nothing`);
    }
    const slots = specs.map((spec) => new Slot(spec, this.dialer));
    const offering = new Offering(kind, definition, slots, this.config.name, selection);
    this.catalog.add(offering);
    // Now, so that the first call does not wait for it.
    if (offering.consumes) this.prepare(loadPools());
    const warning = this.#access.warning(offering);
    if (warning) this.log.warn(warning);
    return offering;
  }

  /** Gives an offering a name that is free. It keeps its wiring. */
  rename(offering: Offering, name: string): Offering {
    const { kind, definition, slots, selection } = offering;
    const renamed = new Offering(kind, { ...definition, name }, slots, this.config.name, selection);
    this.catalog.rename(offering, renamed);
    this.refresh();
    return renamed;
  }

  /**
   * Work that must be done before the member starts, such as loading code that few agents need. If it fails, so does
   * the start. On a member that runs already, the failure is logged.
   */
  prepare(work: Promise<unknown>): void {
    if (!this.#prepared) this.#preparations.add(work);
    const late = this.#prepared;
    work.catch((error) => late && this.log.error(messageOf(error)));
  }

  /** Gets ready for calls from within the process, without starting. */
  async standAlone(): Promise<void> {
    for (const preparation of this.#preparations) await preparation;
  }

  /** Registers again, after a change to `profile`. */
  refresh(): void {
    if (this.#prepared) this.#membership.refresh();
  }

  start(): Promise<void> {
    if (this.#stopping) {
      const message = `${this.config.name} has been stopped.`;
      return Promise.reject(new MeshError(message, { code: "STOPPED", hint: "Create a new agent with mesh()." }));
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

  async #start(): Promise<void> {
    await this.standAlone();
    if (this.#stopping) return;
    this.#preparations.clear();
    this.#prepared = true;
    this.connectOwnTools();
    this.#switchboard.expectAnswer();
    const listening = this.#listen();
    this.#listening = listening.catch(() => {});
    await listening;
    await this.#membership.join();
  }

  async #listen(): Promise<void> {
    await this.#access.tls?.start();
    if (!this.config.enableHttp) return;
    this.#port = await this.server.listen();
    this.log.info(`${this.config.name} serves MCP at ${this.url}/mcp`);
  }

  /** Leaves the registry, drains, cleans up and closes, all within one budget. */
  async #stop(): Promise<void> {
    const { config, log } = this;
    const deadline = performance.now() + config.shutdownMs;
    const left = (): number => Math.max(0, deadline - performance.now());

    await this.#listening;
    // A registry that is frozen must leave the calls and the hook most of the budget.
    await this.#membership.leave(Math.max(MIN_GOODBYE_MS, left() / 4));
    if (this.server.used) await sleep(Math.min(LINGER_MS, left()));
    this.#switchboard.stop();
    // A fifth of the budget is kept for the hook, which stuck calls would otherwise leave no time.
    await this.executor.drain(config.onShutdown ? left() * 0.8 : left());
    await this.server.close(Math.min(1000, left()));
    try {
      const cleaned = await within(left(), (async () => [await config.onShutdown?.()])());
      if (!cleaned) log.warn("onShutdown did not finish within the shutdown timeout");
    } catch (error) {
      log.error(`onShutdown threw: ${messageOf(error)}`);
    }
    await this.dialer.tracer.close(Math.min(1000, left()));
    this.registry.http.close();
    log.info(`${config.id} stopped`);
  }

  /** Dependencies on the agent's own tools work before the registry answers, and without one. */
  connectOwnTools(): void {
    const { id: agentId, namespace } = this.config;
    const own = this.catalog.all.flatMap(({ name, capability, definition: { tags, version } }) =>
      capability === undefined ? [] : { agentId, namespace, capability, tags, version, registeredAt: 0, name },
    );
    for (const { name, slots } of this.catalog.all) {
      for (const slot of slots) {
        const { ranked } = rank(
          compileSelector(slot.spec, namespace),
          own.filter((tool) => tool.name !== name),
        );
        slot.connect(
          ranked.map(({ candidate: { name: function_name, capability } }) => {
            return { agent_id: agentId, endpoint: `stdio://${agentId}`, function_name, capability };
          }),
        );
      }
    }
  }

  async #describe(): Promise<RegistrationRequest> {
    const { id, name, version, description, namespace, advertisedHost, heartbeatMs, kwargs, capabilities } =
      this.config;
    const known = this.catalog.all.filter(({ capability, consumes }) => capability !== undefined || consumes);
    const tools = await Promise.all(known.map((offering) => offering.describe()));
    for (const tool of tools) if (capabilities && !capabilities.includes(tool.capability ?? "")) tool.capability = "";
    return {
      agent_id: id,
      name,
      agent_type: "mcp_agent",
      runtime: "typescript",
      version,
      description,
      namespace,
      http_host: advertisedHost,
      http_port: this.#port,
      heartbeat_interval: heartbeatMs / 1000,
      kwargs,
      tools,
      ...this.profile,
    };
  }

  async #unfitness(): Promise<string | undefined> {
    const because = (what: string, { errors = [] }: HealthReport): string => [what, ...errors].join(": ");
    const startup = await this.#startup.report();
    if (startup.status !== "healthy") return because("its start-up check has not passed", startup);
    const health = await this.#health.report();
    return health.status === "unhealthy" ? because("its health check fails", health) : undefined;
  }

  #probes(): Record<string, Probe> {
    const report = async (checkup: Checkup): ReturnType<Probe> => {
      const { status, checks, errors } = await checkup.report();
      return { ok: status === "healthy", body: { status }, details: { agent: this.config.name, checks, errors } };
    };
    return {
      "/livez": async () => ({ ok: true, body: { alive: true } }),
      "/ready": async () => ({ ok: !this.#stopping, body: { ready: !this.#stopping } }),
      "/startupz": () => report(this.#startup),
      "/health": () => report(this.#health),
    };
  }
}
