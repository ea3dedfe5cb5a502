import { isDeepStrictEqual } from "node:util";
import { HttpClient } from "../net/client.js";
import { deferredPools } from "../net/deferred.js";
import { MuxClient } from "../net/mux/client.js";
import { RegistryClient } from "../net/registry-client.js";
import { unbracket } from "../protocol/addresses.js";
import type { CertificateStanding, RegistrationRequest } from "../protocol/registration.js";
import { createLogger, type Logger } from "../system/log.js";
import { MeshTls } from "../tls/mesh-tls.js";
import { Outbound } from "./calling/outbound.js";
import { Targets } from "./calling/targets.js";
import type { AgentConfig } from "./config.js";
import type { Caller } from "./context.js";
import type { Contribution, Host, Probe } from "./host.js";
import { Lifecycle } from "./lifecycle.js";
import { enableMedia } from "./media/enable.js";
import { Health } from "./membership/health.js";
import { Membership } from "./membership/membership.js";
import { describeAgent } from "./membership/registration.js";
import { WiringTable } from "./membership/wiring-table.js";
import { formatAgentMetrics } from "./observing/metrics.js";
import { Tracer } from "./observing/tracer.js";
import { Catalog } from "./offerings/catalog.js";
import { type Definition, dependenciesOf, type OfferingKind } from "./offerings/definition-checks.js";
import { DeclaredDependency } from "./offerings/dependency.js";
import type { Consumer, Injectable } from "./offerings/injectable.js";
import { type ExtraInjectables, Offering } from "./offerings/offering.js";
import { Access } from "./serving/access.js";
import { Inbound } from "./serving/inbound.js";
import { LocalTransport } from "./serving/local.js";
import { createProbes } from "./serving/probes.js";
import { AgentServer, type RouteHandler } from "./serving/server.js";

/** The parts of one member of the mesh, put together. Agents, web apps, gateways and bridges each have one. */
export class Runtime implements Host {
  readonly config: AgentConfig;
  readonly log: Logger;
  readonly catalog = new Catalog();
  readonly registry: RegistryClient;
  readonly wiring: WiringTable;
  readonly inbound: Inbound;
  readonly outbound: Outbound;
  readonly probes: Map<string, Probe>;
  readonly server: AgentServer;
  readonly lifecycle: Lifecycle;
  readonly #access: Access;
  readonly #contributions = new Set<Contribution>();
  readonly #featureMetrics: (() => string)[] = [];

  constructor(config: AgentConfig) {
    const { catalog } = this;
    const log = createLogger(config.logLevel);
    const holder = { kind: "agent", name: config.name, hosts: [unbracket(config.advertisedHost)] } as const;
    const tls = config.tls && new MeshTls(config.tls, holder, log);
    const self = (): Caller => {
      const certified = tls?.identity && this.#access.callerOf(tls.identity);
      return { ...certified, name: config.name, entity: this.entity, verified: true };
    };

    const http = new HttpClient({ env: config.env, tls, connector: deferredPools });
    const mux = new MuxClient(tls);
    const registry = new RegistryClient(http, config.registryUrls);
    const tracer = new Tracer(config, registry, log);
    const access = new Access(tls, config.authenticate);
    const wiring = new WiringTable(catalog, config);
    const inbound = new Inbound({ config, log, tracer, access, wiring });
    const targets = new Targets({ config, log, http, mux, local: new LocalTransport(catalog, inbound, self) });
    const outbound = new Outbound({ config, log, tracer, targets, self });

    const health = new Health(config);
    const probes = new Map(createProbes({ config, health, inbound, isStopping: () => this.lifecycle.stopping }));
    const metrics = (): string =>
      formatAgentMetrics(catalog, inbound, tracer) + this.#featureMetrics.map((format) => format()).join("");
    const server = new AgentServer({ config, log, catalog, inbound, access, probes, metrics });
    const describe = (): Promise<RegistrationRequest> => this.#describe();
    const membership = new Membership({ config, log, registry, wiring, access, health, describe });
    const lifecycle = new Lifecycle({ config, log, tls, http, mux, tracer, wiring, inbound, server, membership });

    this.config = config;
    this.log = log;
    this.registry = registry;
    this.wiring = wiring;
    this.inbound = inbound;
    this.outbound = outbound;
    this.probes = probes;
    this.server = server;
    this.lifecycle = lifecycle;
    this.#access = access;
    catalog.onChange((changed) => lifecycle.onCatalogChange(changed));
    if (tls) {
      this.#reportStanding(tls);
    }
    enableMedia(this);
    const { canary } = config;
    if (canary) {
      this.beforeStart(import("./canary/canary.js").then(({ runAsCanary }) => runAsCanary(this, canary)));
    }
  }

  get entity(): string | undefined {
    return this.#access.tls?.identity?.entity;
  }

  get offerings(): readonly Offering[] {
    return this.catalog.all;
  }

  add(kind: OfferingKind, definition: Definition, extras?: ExtraInjectables): Offering {
    const dependencies = dependenciesOf(definition).map(
      (spec, position) => new DeclaredDependency(this.outbound, spec, position),
    );
    const offering = new Offering(kind, definition, this.config.name, dependencies, extras);
    this.catalog.add(offering);
    this.#warnOfUnsupported(offering);
    const warning = this.#access.warning(definition);
    if (warning) {
      this.log.warn(warning);
    }
    return offering;
  }

  find(name: string): Offering | undefined {
    return this.catalog.get(name);
  }

  rename(offering: Offering, name: string): Offering {
    const renamed = offering.withName(this.freeName(name));
    this.catalog.replace(offering, renamed);
    this.lifecycle.registerAgain();
    return renamed;
  }

  remove(name: string): boolean {
    return this.catalog.remove(name);
  }

  freeName(name: string): string {
    return this.catalog.freeName(name);
  }

  consume(name: string, injectable: Injectable): Consumer {
    const consumer = { name: this.freeName(name), injectables: [injectable] };
    this.catalog.addConsumer(consumer);
    this.#warnOfUnsupported(consumer);
    return consumer;
  }

  contribute(change: Contribution): void {
    this.#contributions.add(change);
    this.lifecycle.registerAgain();
  }

  obey(path: string, handle: (body: unknown) => void): void {
    this.server.instructions.set(path, handle);
  }

  addProbe(path: string, probe: Probe): void {
    this.probes.set(path, probe);
  }

  addMetrics(format: () => string): void {
    this.#featureMetrics.push(format);
  }

  serve(path: string, handle: RouteHandler): void {
    this.server.routes.set(path, handle);
  }

  beforeStart(work: Promise<unknown>): void {
    this.lifecycle.beforeStart(work);
  }

  onStop(work: () => unknown): void {
    this.lifecycle.onStop(work);
  }

  /** Keeps the registry told of which CAs this member trusts, and which one issued its certificate. */
  #reportStanding(tls: MeshTls): void {
    let reported: CertificateStanding | undefined;
    this.contribute((registration) => {
      reported = tls.standing;
      registration.certificate = reported;
    });
    tls.onChange(() => {
      if (reported && !isDeepStrictEqual(reported, tls.standing)) {
        this.lifecycle.registerAgain();
      }
    });
  }

  #warnOfUnsupported(consumer: Consumer): void {
    const specs = consumer.injectables.flatMap(({ bindings }) => bindings.map(({ spec }) => spec));
    if (specs.some((spec) => spec.expectedSchema !== undefined || spec.matchMode)) {
      this.log.warn(`${consumer.name}: schema matching is not supported, so expectedSchema and matchMode do nothing`);
    }
  }

  async #describe(): Promise<RegistrationRequest> {
    const registration = await describeAgent(this.config, this.catalog, this.server.port);
    for (const change of this.#contributions) {
      await change(registration);
    }
    return registration;
  }
}
