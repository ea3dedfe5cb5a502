import { relative } from "node:path";
import type { RegistryClient } from "../net/registry-client.js";
import { messageOf } from "../protocol/errors.js";
import { Turns } from "../system/waiting.js";
import { AgentFiles } from "./agent-files.js";
import type { CanaryRun } from "./canary-run.js";
import { waitsForDebugger } from "./inspection.js";
import type { AgentPlan, Plan } from "./plan.js";
import type { RunRecord } from "./records.js";
import { stoppedError } from "./replicas/launcher.js";
import type { Replica } from "./replicas/replica.js";
import { ReplicaSet, type ReplicaSetContext } from "./replicas/replica-set.js";
import { roll } from "./replicas/rollout.js";
import type { SpawnedReplica } from "./replicas/spawned-replica.js";
import { AgentWatch } from "./watching/agent-watch.js";

export interface SupervisorContext {
  registry: RegistryClient;
  /** A line of an agent's output, or a notice about it. */
  onLine(name: string, line: string): void;
  /** The agent has ended for good without being told to. */
  onOver(agent: SupervisedAgent): void;
}

/** One agent from its start to its end. The files in changes/ have what commands do to it in between. */
export class SupervisedAgent implements ReplicaSetContext {
  readonly files: AgentFiles;
  readonly registry: RegistryClient;
  /** Some of its replicas were running before this supervisor. */
  readonly wasAdopted: boolean;
  /** The `start` that the stable version comes from. */
  plan: Plan;
  stable: ReplicaSet;
  canary: CanaryRun | undefined;
  /** A version that a promoted canary has replaced, while it finishes its calls. */
  outgoing: ReplicaSet | undefined;
  stopped = false;
  readonly #context: SupervisorContext;
  readonly #turns = new Turns();
  #hasStarted = false;
  /** In watch mode, why it waits for a change. */
  #downBecause: string | undefined;
  #reloadQueued = false;
  #watch: AgentWatch | undefined;

  /** It adopts the processes that the record lists. */
  constructor(plan: Plan, agent: AgentPlan, record: RunRecord, context: SupervisorContext) {
    this.plan = plan;
    this.registry = context.registry;
    this.#context = context;
    this.files = new AgentFiles(plan.home, record, (line) => context.onLine(agent.name, line));
    this.stable = new ReplicaSet(agent, this);
    this.stable.persists = !plan.watch;
    this.stable.adopt(record.processes);
    this.wasAdopted = record.processes.length > 0;
  }

  get record(): RunRecord {
    return this.files.record;
  }

  get importsFile(): string {
    return this.files.importsFile;
  }

  /** Resolves when every replica has registered. In watch mode a failure only waits for the next change. */
  async start(): Promise<void> {
    await this.#openWatch();
    await this.change(async () => {
      if (this.stable.replicas.size > 0) {
        await this.replace(this.stable.agent);
      } else if (this.#watch) {
        await this.#launchAll().catch((error) => this.#fail(messageOf(error)));
      } else {
        await this.#launchAll();
      }
      this.#hasStarted = true;
    });
  }

  /** Goes on with the replicas that it has adopted, and replaces none of them. */
  async resume(): Promise<void> {
    await this.#openWatch();
    this.#watch?.spawning();
    this.#watch?.running();
    await this.change(async () => {
      this.#hasStarted = true;
      this.stable.refill();
    });
  }

  /** Changes take turns. The files say how each has left the agent. */
  change<T>(work: () => Promise<T>): Promise<T> {
    return this.#turns.take(async () => {
      if (this.stopped) {
        throw stoppedError(this.record.name);
      }
      try {
        return await work();
      } finally {
        this.files.savePlan({ ...this.plan, agents: [this.stable.agent] });
        this.onChange();
      }
    });
  }

  /** Replaces the stable replicas one by one, or with `stopFirst` all at once. It is to be called within `change`. */
  async replace(next: AgentPlan, stopFirst = false): Promise<void> {
    const { stable } = this;
    const wasDownInWatchMode = this.#downBecause !== undefined;
    if (!stopFirst && !wasDownInWatchMode && !next.inspection?.waits) {
      return stable.turns.take(() => roll(stable, next));
    }
    try {
      await stable.turns.take(async () => {
        await stable.dismissAll();
        stable.agent = next;
        await this.#launchAll();
      });
    } catch (error) {
      await this.#fail(messageOf(error));
      throw error;
    }
  }

  /** In watch mode: restarts the agent, with the variables of `next`, because this file has changed. */
  reload(path: string, next = this.stable.agent): void {
    this.stable.agent = next;
    if (this.#reloadQueued) {
      return;
    }
    this.#reloadQueued = true;
    const restart = (): Promise<void> => {
      const { agent } = this.stable;
      this.#reloadQueued = false;
      this.say(`${relative(agent.root || agent.cwd, path)} changed; restarting`);
      return this.replace(agent, true);
    };
    // A failure has been reported, and the next change tries again.
    this.change(restart).catch(() => {});
  }

  async stop(graceMs: number): Promise<void> {
    await this.#endProcesses(graceMs);
    this.files.remove();
  }

  /** Leaves the replicas running with no supervisor, as they were found. */
  async abandon(): Promise<void> {
    this.stopped = true;
    this.stable.callOffRespawns();
    await this.#watch?.close();
    this.files.update({ state: "running", supervisor: undefined });
    this.files.close();
  }

  /** It is to be called within `change`. */
  async abortCanary(reason: string): Promise<void> {
    this.say(`the canary is aborted: ${reason}`);
    this.files.update({ canaryAborted: reason });
    await this.canary?.stop();
    this.canary = undefined;
  }

  /** Aborts a canary in its turn, unless it has ended by then. */
  abortCanarySoon(set: ReplicaSet, reason: string): void {
    this.change(async () => this.canary?.set === set && this.abortCanary(reason)).catch(() => {});
  }

  say(notice: string): void {
    this.files.say(notice);
  }

  freeInspectPorts(): number[] {
    const held = this.#replicas.map(({ inspectPort }) => inspectPort);
    return (this.record.inspectPorts ?? []).filter((port) => !held.includes(port));
  }

  privateFolder(): string {
    if (this.stopped) {
      throw stoppedError(this.record.name);
    }
    return this.files.privateFolder();
  }

  onSpawn(): void {
    this.#watch?.spawning();
  }

  onLine(replica: SpawnedReplica, line: string): void {
    if (this.canary?.set.replicas.has(replica)) {
      this.files.write(`[canary ${replica.instance}] ${line}`);
    } else {
      this.files.write(this.stable.agent.replicas > 1 ? `[${replica.instance}] ${line}` : line);
    }
    if (replica.agent?.inspection?.waits) {
      this.onChange();
    }
  }

  onChange(): void {
    const { agent, problem, healthy } = this.stable;
    const isDown = this.#downBecause !== undefined || (problem !== undefined && healthy.length === 0);
    const state = isDown ? "waiting" : "running";
    this.files.update({
      state: this.#hasStarted ? state : "starting",
      reason: this.#downBecause ?? problem ?? this.#debuggerNotice(),
      file: agent.file,
      stack: agent.stack,
      processes: this.#replicas.map(({ process }) => process),
      canaryPids: this.canary && [...this.canary.set.replicas].map(({ process }) => process.pid),
    });
  }

  onDown(set: ReplicaSet, how: "finished" | "failed", reason: string): void {
    if (set !== this.stable) {
      this.abortCanarySoon(set, reason);
    } else if (how === "failed") {
      void this.#fail(reason);
    } else if (this.plan.watch) {
      this.#waitForChange(reason);
    } else {
      void this.stop(this.plan.shutdownMs).then(() => this.#context.onOver(this));
    }
  }

  get #replicas(): Replica[] {
    return [this.stable, this.canary?.set, this.outgoing].flatMap((set) => [...(set?.replicas ?? [])]);
  }

  /** An agent that waits for a debugger has not registered, so only its record can tell commands of it. */
  #debuggerNotice(): string | undefined {
    const waiting = this.#replicas.filter(({ debuggerState }) => debuggerState === "awaited");
    return waiting.length > 0 ? waitsForDebugger(waiting.map(({ inspectPort = 0 }) => inspectPort)) : undefined;
  }

  async #openWatch(): Promise<void> {
    const { agent } = this.stable;
    if (this.plan.watch && agent.root) {
      this.#watch = new AgentWatch(agent, this.importsFile, this.plan, {
        onChange: (path) => this.reload(path),
        onProblem: (problem) => this.say(problem),
      });
      await this.#watch.open();
    }
  }

  async #launchAll(): Promise<void> {
    this.#watch?.launching();
    await this.stable.launch(this.stable.agent.replicas);
    this.#watch?.running();
    this.#downBecause = undefined;
  }

  #waitForChange(reason: string): void {
    this.#watch?.down();
    this.#downBecause = reason;
    this.onChange();
  }

  /** No replica is left. Outside watch mode, the record stays behind to say why. */
  async #fail(explanation: string): Promise<void> {
    if (this.stopped) {
      return;
    }
    const [reason = ""] = explanation.split(" The end of its log:");
    if (this.plan.watch) {
      this.say(`waiting for a change: ${reason}`);
      this.#waitForChange(reason);
    } else if (this.stable.ranWell) {
      this.stable.problem = reason;
      this.stable.refill();
    } else {
      this.say(`giving up: ${reason}`);
      await this.#endProcesses(this.plan.shutdownMs);
      this.files.closeAsFailed(reason);
      this.#context.onOver(this);
    }
  }

  async #endProcesses(graceMs: number): Promise<void> {
    this.stopped = true;
    await this.#watch?.close();
    await Promise.all([
      this.stable.dismissAll(graceMs),
      this.outgoing?.dismissAll(graceMs),
      this.canary?.stop(graceMs),
    ]);
  }
}
