import { connectRegistry } from "../client/connect.js";
import type { RegistryClient } from "../net/registry-client.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { identify } from "../system/processes.js";
import { sleep } from "../system/waiting.js";
import { startCanary, steerCanary } from "./changes/canary.js";
import { preview, restart, scaleTo, update } from "./changes/stable.js";
import { claimNames } from "./claims.js";
import { type ControlServer, serveControl } from "./control.js";
import type { Instruction, Started } from "./instructions.js";
import { type LeftOut, leftOutError, leftOutFor } from "./left-out.js";
import { ensureRegistry, releaseRegistry, reviveRegistry } from "./local-registry.js";
import type { AgentPlan, Plan } from "./plan.js";
import { REGISTRY_NAME, type RunRecord } from "./records.js";
import { withVariablesOf } from "./replanning.js";
import { stoppedError } from "./replicas/launcher.js";
import { awaitWiring } from "./replicas/readiness.js";
import { warningLines } from "./start-warnings.js";
import { SupervisedAgent, type SupervisorContext } from "./supervised-agent.js";
import { watchEnvFiles } from "./watching/env-watch.js";

const REGISTRY_CHECK_MS = 1000;

/** Runs the agents of one `meshctl start`, in the foreground or in a process of its own. */
export class Supervisor {
  /** Resolves when no agent is left, to the records of those that failed. */
  readonly over: Promise<RunRecord[]>;
  readonly #plan: Plan;
  readonly #context: SupervisorContext;
  readonly #agents = new Set<SupervisedAgent>();
  readonly #failed: RunRecord[] = [];
  readonly #ending = new AbortController();
  #control: ControlServer | undefined;
  /** Settles when the latest agents to come have their names and a registry. */
  #setUp: Promise<unknown> | undefined;
  #stopping = false;
  #keeping: Promise<void> | undefined;
  #endEnvWatch: (() => void) | undefined;
  #resolveOver!: (failed: RunRecord[]) => void;

  static async create(plan: Plan, onLine: SupervisorContext["onLine"]): Promise<Supervisor> {
    return new Supervisor(plan, await connectRegistry(plan.registry.urls, plan.registry.env), onLine);
  }

  private constructor(plan: Plan, registry: RegistryClient, onLine: SupervisorContext["onLine"]) {
    this.#plan = plan;
    this.#context = { registry, onLine, onOver: (agent) => void this.#retire(agent, true) };
    this.over = new Promise((resolve) => {
      this.#resolveOver = resolve;
    });
  }

  /** Resolves when the agents are registered and wired. If one that is not optional cannot start, all are stopped again. */
  async start(): Promise<Started> {
    this.#watchEnvFiles();
    try {
      const started = await this.#add(this.#plan, this.#plan.agents);
      const { leftOut = [] } = started;
      if (leftOut.length === this.#plan.agents.length) {
        throw leftOutError([...(this.#plan.leftOut ?? []), ...leftOut]);
      }
      return started;
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Takes over the agents of a supervisor that has died, each by the plan that it was last given. */
  async resume(plans: readonly Plan[]): Promise<void> {
    const adopted: SupervisedAgent[] = [];
    try {
      for (const plan of plans) {
        await this.#claim(plan, plan.agents, adopted);
      }
    } catch (error) {
      await Promise.all(adopted.map((agent) => agent.abandon()));
      throw error;
    }
    this.#watchEnvFiles();
    this.#keeping = this.#keepRegistry();
    await reviveRegistry(this.#plan.home, this.#plan.registry).catch((error) => this.#sayOfRegistry(messageOf(error)));
    await Promise.all(adopted.map((agent) => agent.resume()));
  }

  async stop(graceMs = this.#plan.shutdownMs): Promise<void> {
    this.#stopping = true;
    await this.#setUp;
    await Promise.all([...this.#agents].map((agent) => agent.stop(graceMs)));
    this.#agents.clear();
    await this.#finish(true);
    await this.over;
  }

  /** Starts these agents of a plan. If one that is not optional cannot start, none of them is left, except what ran before. */
  async #add(plan: Plan, planned: readonly AgentPlan[]): Promise<Started> {
    const { registry } = this.#context;
    const agents: SupervisedAgent[] = [];
    // The names are claimed before the registry is looked for, so that its last other user does not stop it meanwhile.
    const setUp = this.#claim(plan, planned, agents).then(() => ensureRegistry(plan.home, plan.registry, registry));
    this.#setUp = Promise.allSettled([this.#setUp, setUp]);
    try {
      const launchedRegistry = await setUp;
      this.#keeping ??= this.#keepRegistry();
      const failed = await this.#startEach(agents);
      const running = agents.filter((agent) => !failed.has(agent));
      const replicas = running.flatMap(({ stable }) => [...stable.replicas]);
      const entries = await awaitWiring(registry, replicas);
      return { launchedRegistry, agents: entries, leftOut: [...failed.values()], ...describeStart(running) };
    } catch (error) {
      await Promise.all(agents.filter((agent) => this.#agents.has(agent)).map((agent) => this.#undoStart(agent)));
      throw error;
    }
  }

  /** Gives the optional agents that failed, with the reason for each. The failure of any other is thrown. */
  async #startEach(agents: readonly SupervisedAgent[]): Promise<Map<SupervisedAgent, LeftOut>> {
    const outcomes = await Promise.all(
      agents.map(async (agent): Promise<[SupervisedAgent, LeftOut][]> => {
        const { name, optional, stack } = agent.stable.agent;
        try {
          await agent.start();
          return [];
        } catch (error) {
          if (!optional || this.#stopping) {
            throw error;
          }
          return [[agent, leftOutFor(name, error, stack)]];
        }
      }),
    );
    const failed = new Map(outcomes.flat());
    await Promise.all([...failed.keys()].map((agent) => this.#undoStart(agent)));
    return failed;
  }

  async #undoStart(agent: SupervisedAgent): Promise<void> {
    await (agent.wasAdopted && !this.#stopping ? agent.abandon() : agent.stop(agent.plan.shutdownMs));
    this.#agents.delete(agent);
  }

  /** Puts the agents into `claimed` as they come, so that the caller knows of them if a later one fails. */
  async #claim(plan: Plan, planned: readonly AgentPlan[], claimed: SupervisedAgent[]): Promise<void> {
    this.#control ??= await serveControl((instruction) => this.#obey(instruction));
    const supervisor = { process: identify(process.pid), port: this.#control.port, token: this.#control.token };
    await claimNames(plan, planned, supervisor, (agentPlan, record) => {
      if (this.#ending.signal.aborted) {
        throw stoppedError("The stack");
      }
      const agent = new SupervisedAgent(plan, agentPlan, record, this.#context);
      this.#agents.add(agent);
      claimed.push(agent);
    });
  }

  #watchEnvFiles(): void {
    this.#endEnvWatch = watchEnvFiles(this.#plan, {
      onPlan: (plan, changed) => {
        for (const agent of this.#agents) {
          followEnvFile(agent, plan, changed);
        }
      },
      onProblem: (problem) => {
        for (const agent of this.#agents) {
          agent.say(problem);
        }
      },
    });
  }

  async #obey(instruction: Instruction): Promise<unknown> {
    const agent = [...this.#agents].find(({ record }) => record.key === instruction.key);
    if (!agent) {
      throw new MeshError(`${instruction.key} is not running.`, { code: "NOT_FOUND" });
    }
    switch (instruction.action) {
      case "stop":
        await agent.stop(instruction.graceMs);
        // Whether the registry goes too is for the `stop` command to decide. It waits for our answer, so this must not.
        return void this.#retire(agent, false);
      case "restart":
      case "reload":
        return restart(agent, { stopFirst: instruction.stopFirst, reloadEnv: instruction.action === "reload" });
      case "scale":
        return scaleTo(agent, instruction.replicas);
      case "preview":
        return preview(agent, instruction.plan);
      case "update":
        return update(agent, instruction.plan);
      case "add":
        return this.#addBeside(agent, instruction.plan, instruction.names);
      case "start-canary":
        return { agents: await startCanary(agent, instruction.plan, instruction.canary) };
      case "steer-canary":
        return steerCanary(agent, instruction.change);
    }
  }

  async #addBeside(sibling: SupervisedAgent, plan: Plan, names: string[]): Promise<Started> {
    if (this.#stopping || sibling.stopped) {
      throw stoppedError("The stack");
    }
    const planned = plan.agents.filter(({ name }) => names.includes(name));
    try {
      return await this.#add({ ...plan, watch: this.#plan.watch }, planned);
    } finally {
      if (this.#agents.size === 0) {
        void this.#finish(true);
      }
    }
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
    const { registry } = this.#context;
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
    this.#context.onLine(REGISTRY_NAME, `meshctl: ${notice}`);
  }
}

function describeStart(agents: readonly SupervisedAgent[]): Pick<Started, "waiting" | "debugged" | "warnings"> {
  const waiting = agents.map(({ record }) => record).filter(({ state }) => state === "waiting");
  const debugged = agents.flatMap(({ record: { name, inspectPorts: ports }, stable }) =>
    ports ? { name, ports, waits: stable.agent.inspection?.waits ?? false } : [],
  );
  const warnings = agents.flatMap(({ record, stable }) => warningLines(record.name, stable.replicas));
  return { waiting, debugged, warnings };
}

/** Restarts an agent if a changed env file gives it other variables. */
function followEnvFile(agent: SupervisedAgent, plan: Plan, changed: string): void {
  const current = agent.stable.agent;
  try {
    const next = withVariablesOf(plan, current);
    if (JSON.stringify(next.env) !== JSON.stringify(current.env)) {
      agent.reload(changed, next);
    }
  } catch (error) {
    agent.say(`${changed} changed, but the agent keeps its variables. ${messageOf(error)}`);
  }
}
