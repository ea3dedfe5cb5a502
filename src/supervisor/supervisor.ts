import { join } from "node:path";
import { connectRegistry } from "../client/connect.js";
import type { RegistryClient } from "../net/registry-client.js";
import { portOf } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { AgentEntry } from "../protocol/listing.js";
import { withLock } from "../system/locks.js";
import { endGroup, identify, STOP_SIGNALS } from "../system/processes.js";
import { sleep } from "../system/waiting.js";
import { serveLauncher } from "./background.js";
import { type ControlServer, type Instruction, serveControl } from "./control.js";
import { findFreePorts } from "./inspection.js";
import { ensureRegistry, releaseRegistry, reviveRegistry } from "./local-registry.js";
import type { Plan } from "./plan.js";
import { awaitWiring } from "./readiness.js";
import {
  findKey,
  isLive,
  REGISTRY_NAME,
  type RunRecord,
  readRecords,
  removeKeyFolder,
  writeRecord,
} from "./records.js";
import { SupervisedAgent, type SupervisorContext } from "./supervised-agent.js";
import { watchEnvFiles } from "./watching/env-watch.js";

export interface Started {
  launchedRegistry: boolean;
  agents: AgentEntry[];
  /** In watch mode, the agents that could not start. */
  waiting: RunRecord[];
  /** The agents that debuggers can attach to, with a port for each replica. */
  debugged: { name: string; ports: number[]; waits: boolean }[];
}

const REGISTRY_CHECK_MS = 1000;

/** Runs the agents of one `meshctl start`, in the foreground or in a process of its own. */
export class Supervisor {
  /** Resolves when no agent is left, to the records of those that failed. */
  readonly over: Promise<RunRecord[]>;
  readonly #plan: Plan;
  readonly #around: SupervisorContext;
  readonly #agents = new Set<SupervisedAgent>();
  readonly #failed: RunRecord[] = [];
  readonly #ending = new AbortController();
  #control: ControlServer | undefined;
  #setUp: Promise<unknown> | undefined;
  #keeping: Promise<void> | undefined;
  #endEnvWatch: (() => void) | undefined;
  #resolveOver!: (failed: RunRecord[]) => void;

  static async create(plan: Plan, onLine: SupervisorContext["onLine"]): Promise<Supervisor> {
    return new Supervisor(plan, await connectRegistry(plan.registry.urls, plan.registry.env), onLine);
  }

  private constructor(plan: Plan, registry: RegistryClient, onLine: SupervisorContext["onLine"]) {
    this.#plan = plan;
    this.#around = { plan, registry, onLine, onOver: (agent) => void this.#retire(agent, true) };
    this.over = new Promise((resolve) => {
      this.#resolveOver = resolve;
    });
  }

  /** Resolves when the agents are registered and wired. If one cannot start, all are stopped again. */
  async start(): Promise<Started> {
    try {
      const setUp = this.#prepare();
      this.#setUp = setUp.catch(() => {});
      const launchedRegistry = await setUp;
      this.#keeping = this.#keepRegistry();
      const agents = [...this.#agents];
      this.#watchEnvFiles();
      await Promise.all(agents.map((agent) => agent.start()));
      const entries = await awaitWiring(
        this.#around.registry,
        agents.flatMap(({ replicas }) => [...replicas]),
      );
      const waiting = agents.map(({ record }) => record).filter(({ state }) => state === "waiting");
      const waits = this.#plan.agents.some(({ inspection }) => inspection?.waits);
      const debugged = agents.flatMap(({ record: { name, inspectPorts: ports } }) =>
        ports ? { name, ports, waits } : [],
      );
      return { launchedRegistry, agents: entries, waiting, debugged };
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async stop(graceMs = this.#plan.shutdownMs): Promise<void> {
    await this.#setUp;
    await Promise.all([...this.#agents].map((agent) => agent.stop(graceMs)));
    this.#agents.clear();
    await this.#finish(true);
    await this.over;
  }

  /** The names are claimed before the registry is looked for, so that its last other user does not stop it meanwhile. */
  async #prepare(): Promise<boolean> {
    const { home, registry, agents } = this.#plan;
    this.#control = await serveControl((instruction) => this.#obey(instruction));
    const supervisor = { process: identify(process.pid), port: this.#control.port, token: this.#control.token };
    await withLock(join(home.pids, "names"), async () => {
      const claims = agents.map((agent) => ({ agent, ...findKey(home, agent.name, registry.url) }));
      const taken = claims.find(({ existing }) => existing && isLive(existing))?.agent.name;
      if (taken) {
        const hint = `Use \`meshctl restart ${taken}\`, or \`meshctl stop ${taken}\` first.`;
        throw new MeshError(`${taken} is already running.`, { code: "ALREADY_RUNNING", hint });
      }
      for (const { agent, key, existing } of claims) {
        // An earlier run may have died and left children.
        for (const leader of existing?.processes ?? []) {
          await endGroup(leader, 0);
        }
        removeKeyFolder(existing);
        const { name, file, inspection, replicas } = agent;
        const reserved = inspection
          ? readRecords(home)
              .filter(isLive)
              .flatMap(({ inspectPorts = [] }) => inspectPorts)
          : [];
        const record: RunRecord = {
          key,
          name,
          file,
          registryUrl: registry.url,
          localCa: registry.localCa,
          processes: [],
          state: "starting",
          supervisor,
          inspectPorts:
            inspection &&
            (await findFreePorts(replicas, inspection.port, [...reserved, portOf(new URL(registry.url))])),
        };
        this.#agents.add(new SupervisedAgent(agent, record, this.#around));
        writeRecord(home, record);
      }
    });
    return ensureRegistry(home, registry, this.#around.registry);
  }

  #watchEnvFiles(): void {
    this.#endEnvWatch = watchEnvFiles(this.#plan, {
      onPlan: (plan, changed) => {
        for (const agent of this.#agents) {
          const planned = plan.agents.find(({ name }) => name === agent.record.name);
          if (planned) {
            agent.adoptVariables(planned.env, changed);
          } else {
            agent.say(`${changed} changed its name, which takes a new \`meshctl start\``);
          }
        }
      },
      onProblem: (problem) => {
        for (const agent of this.#agents) {
          agent.say(problem);
        }
      },
    });
  }

  async #obey(instruction: Instruction): Promise<void> {
    const agent = [...this.#agents].find(({ record }) => record.key === instruction.key);
    if (!agent) {
      throw new MeshError(`${instruction.key} is not running.`, { code: "NOT_FOUND" });
    }
    if (instruction.action === "restart") {
      return agent.restart(instruction.stopFirst);
    }
    await agent.stop(instruction.graceMs);
    // Whether the registry goes too is for the `stop` command to decide. It is waiting for our answer, so don't wait for it.
    void this.#retire(agent, false);
  }

  async #retire(agent: SupervisedAgent, release: boolean): Promise<void> {
    if (agent.record.state === "failed") {
      this.#failed.push(agent.record);
    }
    this.#agents.delete(agent);
    if (this.#agents.size === 0) {
      await this.#finish(release);
    }
  }

  async #finish(release: boolean): Promise<void> {
    if (this.#ending.signal.aborted) {
      return;
    }
    this.#ending.abort();
    this.#endEnvWatch?.();
    const { registry } = this.#around;
    await this.#keeping;
    if (release) {
      await releaseRegistry(this.#plan.home, registry).catch((error) => this.#sayOfRegistry(messageOf(error)));
    }
    await this.#control?.close();
    registry.http.close();
    this.#resolveOver(this.#failed);
  }

  async #keepRegistry(): Promise<void> {
    const { signal } = this.#ending;
    for (let pauseMs = REGISTRY_CHECK_MS; ; ) {
      await sleep(pauseMs, signal);
      if (signal.aborted) {
        return;
      }
      try {
        if (await reviveRegistry(this.#plan.home, this.#plan.registry)) {
          this.#sayOfRegistry("had died and was restarted");
        }
        pauseMs = REGISTRY_CHECK_MS;
      } catch (error) {
        this.#sayOfRegistry(`could not be restarted: ${messageOf(error)}`);
        pauseMs = Math.min(pauseMs * 2, 60_000);
      }
    }
  }

  #sayOfRegistry(notice: string): void {
    this.#around.onLine(REGISTRY_NAME, `meshctl: ${notice}`);
  }
}

/** The process of a detached supervisor. */
export function hostSupervisor(): Promise<void> {
  return serveLauncher(async (plan: Plan, abandoned) => {
    const supervisor = await Supervisor.create(plan, () => {});
    const stop = (): void => void supervisor.stop();
    for (const signal of STOP_SIGNALS) {
      process.on(signal, stop);
    }
    abandoned.addEventListener("abort", stop);
    const started = await supervisor.start();
    void supervisor.over.then(() => process.exit(0));
    return started;
  });
}
