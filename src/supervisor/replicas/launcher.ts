import type { RegistryClient } from "../../net/registry-client.js";
import { MeshError } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import { SourceTracker } from "../changes/sources.js";
import { type Inspection, withoutInspection } from "../inspection.js";
import type { AgentPlan, Plan } from "../plan.js";
import { awaitRegistration, madeUpIds } from "./readiness.js";
import type { Replica } from "./replica.js";
import { SpawnedReplica } from "./spawned-replica.js";

/** What a launcher needs of the agent that it starts processes for. */
export interface LaunchContext {
  readonly plan: Plan;
  readonly registry: RegistryClient;
  /** The file in which our preload lists what the agent loads. */
  readonly importsFile: string;
  readonly stopped: boolean;
  /** The ports that the agent keeps for debuggers, less those that a replica holds. */
  freeInspectPorts(): number[];
  privateFolder(): string;
  onSpawn(): void;
  onLine(replica: SpawnedReplica, line: string): void;
}

/** Starts the processes of one version of an agent, with what they need beyond their plan. */
export class Launcher {
  /** They are set over the plan's, and are no part of it. */
  variables: Env = {};
  /** Its processes take none of the ports that the agent keeps. */
  takesSparePorts = false;
  readonly sources: SourceTracker;
  readonly #context: LaunchContext;
  /** The variables that name a foreign agent's certificate. */
  #keys: Env = {};

  constructor(context: LaunchContext) {
    this.#context = context;
    this.sources = new SourceTracker(context);
  }

  /** Gets ready to spawn. For an agent that may make up its id, it gives the ids that are in the mesh already. */
  async prepare({ name, env, foreign }: AgentPlan, running: Iterable<Replica>): Promise<string[] | undefined> {
    const { plan, registry } = this.#context;
    if (foreign && (plan.registry.localCa || plan.registry.joined)) {
      const { writeKeyFiles } = await import("../key-files.js");
      this.#keys = await writeKeyFiles(name, env, () => this.#context.privateFolder());
    }
    const earlierIds = foreign ? await madeUpIds(name, registry) : undefined;
    // In case the registry was away just then.
    earlierIds?.push(...[...running].flatMap(({ idSuffix }) => idSuffix ?? []));
    return earlierIds;
  }

  spawn(agent: AgentPlan, takesSparePorts = this.takesSparePorts): Replica {
    if (this.#context.stopped) {
      throw stoppedError(agent.name);
    }
    const own = { ...agent.env, ...this.#keys, ...this.sources.variablesFor(agent), ...this.variables };
    const env = takesSparePorts ? { ...own, ...withoutInspection(own), MCP_MESH_HTTP_PORT: "0" } : own;
    const inspection = takesSparePorts ? undefined : this.#inspectionFor(agent);
    this.#context.onSpawn();
    const replica = new SpawnedReplica({ ...agent, env, inspection }, (line) => this.#context.onLine(replica, line));
    replica.agent = agent;
    return replica;
  }

  /** Rejects unless each of the replicas registers in time. */
  async confirm(agent: AgentPlan, replicas: readonly Replica[], earlierIds: string[] | undefined): Promise<void> {
    const { plan, registry } = this.#context;
    await awaitRegistration(agent.name, replicas, registry, plan.startupMs, earlierIds).catch((error) => {
      throw this.#context.stopped ? stoppedError(agent.name) : error;
    });
    const sources = this.sources.snapshot(agent, Math.min(...replicas.map(({ startedAt }) => startedAt)));
    for (const replica of replicas) {
      replica.registered = true;
      replica.sources = sources;
    }
  }

  #inspectionFor({ inspection }: AgentPlan): Inspection | undefined {
    const [port] = this.#context.freeInspectPorts();
    return inspection && port ? { ...inspection, port } : undefined;
  }
}

export function stoppedError(name: string): MeshError {
  return new MeshError(`${name} is being stopped.`, { code: "STOPPED", hint: "Start it again when that is done." });
}
