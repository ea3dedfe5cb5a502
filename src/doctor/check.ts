import type { RegistryClient } from "../net/registry-client.js";
import type { NeedsReport } from "../protocol/explanation.js";
import type { AgentEntry } from "../protocol/listing.js";
import type { Env } from "../system/env.js";
import type { Home } from "../system/home.js";
import type { TlsConfig } from "../tls/config.js";
import type { Probed } from "./probes.js";

/** The machine and the settings under examination. */
export interface DoctorInput {
  home: Home;
  env: Env;
  cwd: string;
  registryUrl: string;
  tls: TlsConfig | undefined;
  nodeVersion: string;
  connect(): Promise<RegistryClient>;
}

/** What the checks share. Each thing is fetched once, for the first check that asks. */
export interface CheckContext extends DoctorInput {
  agents(): Promise<AgentEntry[]>;
  unresolved(): Promise<NeedsReport>;
  probes(): Promise<Probed[]>;
}

export interface Check {
  id: string;
  /** What is true when it passes. */
  title: string;
  /** Whether its failure means that calls fail, rather than that they might. */
  fatal: boolean;
  remedy: string;
  /** An earlier check, without whose success this one has nothing to look at. */
  after?: string;
  /** Why it does not apply, if it does not. */
  skip?(context: CheckContext): string | false;
  /** What is wrong, a sentence each. To throw is to find one problem, or with `UNSUPPORTED` to be skipped. */
  problems(context: CheckContext): string[] | Promise<string[]>;
}

export interface CheckResult {
  id: string;
  title: string;
  status: "ok" | "warning" | "failed" | "skipped";
  /** The problems, or the reason for skipping. */
  details: string[];
  remedy?: string;
}
