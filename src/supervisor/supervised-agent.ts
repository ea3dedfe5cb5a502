import { relative } from "node:path";
import type { RegistryClient } from "../net/registry-client.js";
import { backoff, formatDuration } from "../protocol/durations.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import { sleep } from "../system/waiting.js";
import { type Inspection, inspectsByItself, waitsForDebugger, withoutInspection } from "./inspection.js";
import { LogFile } from "./log-file.js";
import type { AgentPlan, Plan } from "./plan.js";
import { awaitRegistration, madeUpIds } from "./readiness.js";
import { makeKeyFolder, type RunRecord, removeKeyFolder, removeRecord, writeRecord } from "./records.js";
import { type Ending, Replica } from "./replica.js";
import { AgentWatch } from "./watching/agent-watch.js";

export interface SupervisorContext {
  plan: Plan;
  registry: RegistryClient;
  /** A line of an agent's output, or a notice about it. */
  onLine(name: string, line: string): void;
  /** The agent has ended for good without being told to. */
  onOver(agent: SupervisedAgent): void;
}

const MAX_CRASHES = 5;
/** A process that lasts this long has recovered, and its earlier crashes are forgotten. */
const STABLE_MS = 30_000;
const FIRST_RESPAWN_MS = 250;
const MAX_RESPAWN_MS = 10_000;

/** Keeps the replicas of one agent running. */
export class SupervisedAgent {
  readonly replicas = new Set<Replica>();
  #agent: AgentPlan;
  readonly #context: SupervisorContext;
  readonly #log: LogFile;
  #record: RunRecord;
  /** The variables that name a foreign agent's certificate. */
  #keys: Env = {};
  /** Aborting this calls off the respawns that are waiting. */
  #respawns = new AbortController();
  #pendingRespawns = 0;
  /** Starts and restarts take turns. */
  #queue: Promise<unknown> = Promise.resolve();
  #reloadQueued = false;
  #stopped = false;
  #watch: AgentWatch | undefined;

  constructor(agent: AgentPlan, record: RunRecord, context: SupervisorContext) {
    this.#agent = agent;
    this.#record = record;
    this.#context = context;
    this.#log = new LogFile(context.plan.home, record.key);
  }

  get record(): RunRecord {
    return this.#record;
  }

  /** Resolves when every replica has registered. In watch mode a failure only waits for the next change. */
  async start(): Promise<void> {
    const { plan } = this.#context;
    if (!plan.watch || !this.#agent.root) {
      return this.#inTurn(() => this.#launchAll());
    }
    this.#watch = new AgentWatch(this.#agent, this.#record.key, plan, {
      onChange: (path) => this.#reload(path),
      onProblem: (problem) => this.say(problem),
    });
    await this.#watch.open();
    await this.#inTurn(() => this.#launchAll().catch((error) => this.#giveUp(messageOf(error))));
  }

  /** Restarts the agent with these variables, if they are not the ones that it has. */
  adoptVariables(env: Env, changed: string): void {
    if (JSON.stringify(env) !== JSON.stringify(this.#agent.env)) {
      this.#agent = { ...this.#agent, env };
      this.#reload(changed);
    }
  }

  /** Replaces the replicas one by one, each only after its successor has registered. With `stopFirst`, all at once. */
  restart(stopFirst: boolean): Promise<void> {
    return this.#inTurn(async () => {
      this.#log.rotate();
      this.say("restarting");
      const { inspection, namesPort, env } = this.#agent;
      if (stopFirst || inspection?.waits || this.replicas.size < this.#agent.replicas) {
        return this.#relaunch();
      }
      const old = [...this.replicas];
      // The holder of a fixed port must end before its successor starts, so a stand-in serves meanwhile.
      const holdsPort = namesPort || inspection !== undefined || inspectsByItself(env);
      const [standIn] = holdsPort ? await this.#launch(1, "stand-in") : [];
      try {
        for (const replica of old) {
          // One that has crashed meanwhile has been replaced already.
          if (!this.replicas.has(replica)) {
            continue;
          }
          if (standIn) {
            await this.#dismiss([replica]);
          }
          await this.#launch(1);
          await this.#dismiss([replica]);
        }
      } finally {
        // If a successor failed, the stand-in takes its place.
        if (standIn && this.replicas.size > this.#agent.replicas) {
          await this.#dismiss([standIn]);
        }
      }
    });
  }

  async stop(graceMs: number): Promise<void> {
    await this.#shutDown(graceMs);
    removeRecord(this.#context.plan.home, this.#record.key);
  }

  async #shutDown(graceMs: number): Promise<void> {
    this.#stopped = true;
    await this.#watch?.close();
    await this.#dismissAll(graceMs);
    removeKeyFolder(this.#record);
    this.#log.close();
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const turn = this.#queue.then(work);
    this.#queue = turn.catch(() => {});
    return turn;
  }

  #reload(path: string): void {
    if (this.#reloadQueued) {
      return;
    }
    this.#reloadQueued = true;
    void this.#inTurn(async () => {
      this.#reloadQueued = false;
      this.say(`${relative(this.#agent.root || this.#agent.cwd, path)} changed; restarting`);
      // A failure has been reported, and the next change tries again.
      await this.#relaunch().catch(() => {});
    });
  }

  async #relaunch(): Promise<void> {
    await this.#dismissAll();
    try {
      await this.#launchAll();
    } catch (error) {
      await this.#giveUp(messageOf(error));
      throw error;
    }
  }

  async #launchAll(): Promise<void> {
    this.#watch?.launching();
    await this.#launch(this.#agent.replicas);
    this.#watch?.running();
    this.#update({ state: "running", reason: undefined });
    this.#noteDebugger();
  }

  async #launch(count: number, role?: "stand-in"): Promise<Replica[]> {
    const { name, env, foreign } = this.#agent;
    const { plan, registry } = this.#context;
    if (foreign && (plan.registry.localCa || plan.registry.joined)) {
      const { writeKeyFiles } = await import("./key-files.js");
      this.#keys = await writeKeyFiles(name, env, () => this.#keyFolder());
    }
    const earlierIds = foreign ? await madeUpIds(name, registry) : undefined;
    // In case the registry was away just then.
    earlierIds?.push(...[...this.replicas].map(({ idSuffix }) => idSuffix));
    if (this.#stopped) {
      throw this.#stoppedError();
    }
    const replicas = Array.from({ length: count }, () => this.#spawn(role));
    try {
      await awaitRegistration(name, replicas, registry, plan.startupMs, earlierIds);
    } catch (error) {
      await this.#dismiss(replicas);
      throw error;
    }
    for (const replica of replicas) {
      void this.#tend(replica, 0);
    }
    return replicas;
  }

  #keyFolder(): string {
    if (this.#stopped) {
      throw this.#stoppedError();
    }
    const keyFolder = this.#record.keyFolder ?? makeKeyFolder();
    this.#update({ keyFolder });
    return keyFolder;
  }

  #stoppedError(): MeshError {
    return new MeshError(`${this.#agent.name} was stopped.`, { code: "STOPPED" });
  }

  /** A stand-in takes none of the ports that the agent keeps. */
  #spawn(role?: "stand-in"): Replica {
    const own = { ...this.#agent.env, ...this.#keys, ...this.#watch?.variables };
    const env = role ? { ...own, ...withoutInspection(own), MCP_MESH_HTTP_PORT: "0" } : own;
    const inspection = role ? undefined : this.#nextInspection();
    this.#watch?.spawning();
    const replica = new Replica({ ...this.#agent, env, inspection }, (line) => {
      this.#write(this.#agent.replicas > 1 ? `[${replica.instance}] ${line}` : line);
      if (inspection?.waits) {
        this.#noteDebugger();
      }
    });
    this.replicas.add(replica);
    this.#update({});
    return replica;
  }

  /** An agent that waits for a debugger has not registered, so only its record can tell commands of it. */
  #noteDebugger(): void {
    const waiting = [...this.replicas].filter(({ debuggerState }) => debuggerState === "awaited");
    const reason = waiting.length > 0 ? waitsForDebugger(waiting.map(({ inspectPort = 0 }) => inspectPort)) : undefined;
    if (this.#record.state === "running" && reason !== this.#record.reason) {
      this.#update({ reason });
    }
  }

  /** With the first of the agent's ports that no replica holds. */
  #nextInspection(): Inspection | undefined {
    const held = [...this.replicas].map(({ inspectPort }) => inspectPort);
    const port = this.#record.inspectPorts?.find((each) => !held.includes(each));
    const { inspection } = this.#agent;
    return inspection && port ? { ...inspection, port } : undefined;
  }

  /** Waits for a replica's end, and replaces it if that was a crash. */
  async #tend(replica: Replica, earlierCrashes: number): Promise<void> {
    const ending = await replica.ended;
    if (replica.dismissed) {
      return;
    }
    this.replicas.delete(replica);
    this.#update({});
    if (ending.clean) {
      return this.#finished(ending);
    }

    const crashes = performance.now() - replica.startedAt > STABLE_MS ? 1 : earlierCrashes + 1;
    if (crashes >= MAX_CRASHES) {
      const last = replica.recent.findLast((line) => /error/i.test(line)) ?? replica.recent.at(-1);
      return this.#giveUp(
        `it crashed ${crashes} times in a row; the last time it ${ending.how}${last ? `: ${last.trim()}` : ""}`,
      );
    }
    const delayMs = backoff(crashes - 1, FIRST_RESPAWN_MS, MAX_RESPAWN_MS);
    this.say(`${ending.how}; restarting in ${formatDuration(delayMs)}`);
    const { signal } = this.#respawns;
    this.#pendingRespawns++;
    await sleep(delayMs, signal);
    this.#pendingRespawns--;
    if (!signal.aborted) {
      await this.#tend(this.#spawn(), crashes);
    }
  }

  get #down(): boolean {
    return this.replicas.size === 0 && this.#pendingRespawns === 0;
  }

  async #finished({ how }: Ending): Promise<void> {
    this.say(how);
    if (!this.#down) {
      return;
    }
    if (this.#context.plan.watch) {
      this.#watch?.down();
      return this.#update({ state: "waiting", reason: how });
    }
    await this.stop(0);
    this.#context.onOver(this);
  }

  /** Other replicas go on. Once none is left, the record stays behind to say why. */
  async #giveUp(explanation: string): Promise<void> {
    if (this.#stopped) {
      return;
    }
    const { watch } = this.#context.plan;
    const [reason = ""] = explanation.split(" The end of its log:");
    this.say(`${watch ? "waiting for a change" : "giving up"}: ${reason}`);
    if (!this.#down) {
      return this.#update({ reason });
    }
    if (watch) {
      this.#watch?.down();
      return this.#update({ state: "waiting", reason });
    }
    this.#update({ state: "failed", reason, supervisor: undefined });
    await this.#shutDown(0);
    this.#context.onOver(this);
  }

  #dismissAll(graceMs?: number): Promise<void> {
    this.#respawns.abort();
    this.#respawns = new AbortController();
    return this.#dismiss([...this.replicas], graceMs);
  }

  async #dismiss(replicas: Replica[], graceMs = this.#context.plan.shutdownMs): Promise<void> {
    await Promise.all(replicas.map((replica) => replica.end(graceMs)));
    for (const replica of replicas) {
      this.replicas.delete(replica);
    }
    this.#update({});
  }

  #update(change: Partial<RunRecord>): void {
    this.#record = { ...this.#record, ...change, processes: [...this.replicas].map(({ process }) => process) };
    try {
      if (!this.#stopped) {
        writeRecord(this.#context.plan.home, this.#record);
      }
    } catch (error) {
      this.say(messageOf(error));
    }
  }

  /** Writes a notice of ours to its log. */
  say(notice: string): void {
    this.#write(`meshctl: ${notice}`);
  }

  #write(line: string): void {
    this.#log.write(line);
    this.#context.onLine(this.#agent.name, line);
  }
}
