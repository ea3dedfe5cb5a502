import { formatDuration } from "../../protocol/durations.js";
import { messageOf } from "../../protocol/errors.js";
import type { ProcessId } from "../../system/processes.js";
import { sleep, Turns } from "../../system/waiting.js";
import type { AgentPlan } from "../plan.js";
import { countCrash, describeCrashLoop, isCrashLoop, pauseAfter, RAN_WELL_MS } from "./crash-policy.js";
import { type LaunchContext, Launcher } from "./launcher.js";
import { AdoptedReplica, type Ending, type Replica } from "./replica.js";

export interface ReplicaSetContext extends LaunchContext {
  say(notice: string): void;
  /** The processes have changed, or `problem` has. */
  onChange(): void;
  /** The set's last replica has ended, and none will take its place. */
  onDown(set: ReplicaSet, how: "finished" | "failed", reason: string): void;
}

/** What ending some replicas has cost. */
export interface Losses {
  unfinishedCalls: number;
  /** Replicas that had to be killed, with whatever calls they were serving. */
  killed: number;
}

/** Keeps the replicas of one version of an agent running. */
export class ReplicaSet {
  readonly replicas = new Set<Replica>();
  readonly launcher: Launcher;
  /** Changes to the set take turns, with each other and with the replacing of a replica that has crashed. */
  readonly turns = new Turns();
  /** What new replicas run, and how many there are to be. */
  agent: AgentPlan;
  /** Why a replica is missing, while it is retried slowly. */
  problem: string | undefined;
  /** Whether a crash loop is retried for good, once the agent has shown that it can work. */
  persists = true;
  ranWell = false;
  readonly #context: ReplicaSetContext;
  /** Aborting this calls off the respawns that are waiting. */
  #respawns = new AbortController();
  #pendingRespawns = 0;
  #losses: Losses = { unfinishedCalls: 0, killed: 0 };

  constructor(agent: AgentPlan, context: ReplicaSetContext) {
    this.agent = agent;
    this.#context = context;
    this.launcher = new Launcher(context);
  }

  /** Those that have registered and still run, oldest first. */
  get healthy(): Replica[] {
    return [...this.replicas].filter(({ registered, ending }) => registered && !ending);
  }

  get isDown(): boolean {
    return this.replicas.size === 0 && this.#pendingRespawns === 0;
  }

  adopt(processes: readonly ProcessId[]): void {
    for (const process of processes) {
      const replica = new AdoptedReplica(process);
      this.replicas.add(replica);
      void this.#tend(replica, 0);
    }
  }

  /** Resolves when all the new replicas have registered. If one cannot, they are all ended. */
  async launch(count: number, agent = this.agent, takesSparePorts?: boolean): Promise<Replica[]> {
    const earlierIds = await this.launcher.prepare(agent, this.replicas);
    const replicas = Array.from({ length: count }, () => this.#spawn(agent, takesSparePorts));
    try {
      await this.launcher.confirm(agent, replicas, earlierIds);
    } catch (error) {
      await this.dismiss(replicas);
      throw error;
    }
    for (const replica of replicas) {
      void this.#tend(replica, 0);
    }
    return replicas;
  }

  async dismiss(replicas: readonly Replica[], graceMs = this.#context.plan.shutdownMs): Promise<void> {
    const running = replicas.filter((replica) => this.replicas.has(replica));
    await Promise.all(running.map((replica) => replica.end(graceMs)));
    for (const replica of running) {
      this.#remove(replica);
      this.#losses.unfinishedCalls += replica.unfinishedCalls;
      this.#losses.killed += Number(replica.registered && replica.ending?.killed === true);
    }
    this.#context.onChange();
  }

  dismissAll(graceMs?: number): Promise<void> {
    this.callOffRespawns();
    return this.dismiss([...this.replicas], graceMs);
  }

  /** For when the set is whole again, or is to stay as it is. */
  callOffRespawns(): void {
    this.#respawns.abort();
    this.#respawns = new AbortController();
    this.#pendingRespawns = 0;
    this.problem = undefined;
  }

  /** Has the missing replicas started in the background, as if they had crashed. */
  refill(): void {
    const missing = this.agent.replicas - this.replicas.size - this.#pendingRespawns;
    for (let count = 0; count < missing; count++) {
      void this.#respawn(1);
    }
  }

  /** The losses since this was last asked. */
  takeLosses(): Losses {
    const losses = this.#losses;
    this.#losses = { unfinishedCalls: 0, killed: 0 };
    return losses;
  }

  #spawn(agent: AgentPlan, takesSparePorts?: boolean): Replica {
    const replica = this.launcher.spawn(agent, takesSparePorts);
    this.replicas.add(replica);
    this.#context.onChange();
    return replica;
  }

  #remove(replica: Replica): void {
    this.replicas.delete(replica);
    this.ranWell ||= replica.registered && performance.now() - replica.startedAt >= RAN_WELL_MS;
  }

  /** Waits for a replica's end, and replaces it if that was a crash. */
  async #tend(replica: Replica, earlierCrashes: number): Promise<void> {
    const ending = await replica.ended;
    if (replica.dismissed) {
      return;
    }
    this.#remove(replica);
    if (ending.clean) {
      this.#context.say(ending.how);
      this.#leaveVacant("finished", ending.how);
    } else {
      this.#onCrash(replica, ending, countCrash(replica, earlierCrashes));
    }
    this.#context.onChange();
  }

  #onCrash(replica: Replica, ending: Ending, crashes: number): void {
    const pause = formatDuration(pauseAfter(crashes));
    if (!isCrashLoop(crashes)) {
      this.#context.say(`${ending.how}; restarting in ${pause}`);
      void this.#respawn(crashes);
      return;
    }
    const reason = describeCrashLoop(replica, ending, crashes);
    if (this.healthy.length > 0 || (this.persists && this.ranWell)) {
      this.problem = `${reason}; it is tried again every ${pause}`;
      this.#context.say(this.problem);
      void this.#respawn(crashes);
    } else {
      this.problem = reason;
      this.#leaveVacant("failed", reason);
    }
  }

  #leaveVacant(how: "finished" | "failed", reason: string): void {
    // A change that is under way may be about to launch another.
    void this.turns.take(() => {
      if (this.isDown) {
        this.#context.onDown(this, how, reason);
      }
    });
  }

  async #respawn(crashes: number): Promise<void> {
    const { signal } = this.#respawns;
    this.#pendingRespawns++;
    await sleep(pauseAfter(crashes), signal);
    await this.turns.take(async () => {
      const earlierIds = signal.aborted ? undefined : await this.#prepareRespawn();
      if (signal.aborted || this.#context.stopped) {
        return;
      }
      this.#pendingRespawns--;
      if (this.replicas.size < this.agent.replicas) {
        const replica = this.#spawn(this.agent);
        void this.#tend(replica, crashes);
        void this.#awaitRecovery(replica, earlierIds);
      }
    });
  }

  /** A certificate that cannot be renewed just now may still be good. */
  #prepareRespawn(): Promise<string[] | undefined> {
    return this.launcher.prepare(this.agent, this.replicas).catch((error) => void this.#context.say(messageOf(error)));
  }

  /** One that is slow to register is left to run, because the registry may only be away. */
  async #awaitRecovery(replica: Replica, earlierIds: string[] | undefined): Promise<void> {
    while (!replica.registered && !replica.ending && !replica.dismissed) {
      await this.launcher.confirm(this.agent, [replica], earlierIds).catch(() => sleep(pauseAfter(1)));
    }
    if (this.healthy.length >= this.agent.replicas) {
      this.problem = undefined;
    }
    this.#context.onChange();
  }
}
