import type { RegistryClient } from "../net/registry-client.js";
import type { RegistrationRequest } from "../protocol/registration.js";
import type { Logger } from "../system/log.js";
import type { Outbound } from "./calling/outbound.js";
import type { AgentConfig } from "./config.js";
import type { Definition, OfferingKind } from "./offerings/definition-checks.js";
import type { Consumer, Injectable } from "./offerings/injectable.js";
import type { ExtraInjectables, Offering } from "./offerings/offering.js";
import type { Inbound } from "./serving/inbound.js";
import type { Probes } from "./serving/probes.js";
import type { RouteHandler } from "./serving/server.js";

export type Probe = NonNullable<ReturnType<Probes["get"]>>;

/** If it throws, the registration is not sent. */
export type Contribution = (registration: RegistrationRequest) => void | Promise<void>;

/** All that a feature may use of the agent that it is part of. Models, A2A, web routes and the gateway build on this. */
export interface Host {
  readonly config: AgentConfig;
  readonly log: Logger;
  /** The entity that its certificate is of. Undefined without TLS. */
  readonly entity: string | undefined;
  /** The way in. A feature serves calls through it, and adds steps with its `use`. */
  readonly inbound: Inbound;
  /** The way out, likewise. */
  readonly outbound: Outbound;
  readonly registry: RegistryClient;

  readonly offerings: readonly Offering[];

  add(kind: OfferingKind, definition: Definition, extras?: ExtraInjectables): Offering;
  find(name: string): Offering | undefined;
  /** Gives an offering another name, or one like it if that is taken. It keeps its wiring. */
  rename(offering: Offering, name: string): Offering;
  remove(name: string): boolean;
  /** `name`, or that with a number after it if it is taken. */
  freeName(name: string): string;
  /** Has the registry wire something that belongs to no tool. Listings show it under `name`. */
  consume(name: string, injectable: Injectable): Consumer;

  /** Adds to the agent's registration, each time that it is sent. Giving the same function again sends it anew. */
  contribute(change: Contribution): void;
  /** Takes `POST` requests with JSON at `path` from the registry. If `handle` throws, the request is refused. */
  obey(path: string, handle: (body: unknown) => void): void;
  /** Takes the requests for a path of one segment, such as `/media`, and below it. Clients are let in as at `/mcp`. */
  serve(path: string, handle: RouteHandler): void;
  /** Answers `GET` requests at `path`, as the agent does those for its health. */
  addProbe(path: string, probe: Probe): void;
  /** Adds text in Prometheus's format to `/metrics`. */
  addMetrics(format: () => string): void;
  /**
   * Work that must be done before the agent starts, such as loading code that few agents need. If it fails, so does
   * the start. On an agent that runs already, the failure is logged.
   */
  beforeStart(work: Promise<unknown>): void;
  /** Work to do when the agent stops, after its last call has ended. */
  onStop(work: () => unknown): void;
}
