import { changeCanaries } from "../client/canaries.js";
import { applyChange, type Canary, type CanaryChange } from "../protocol/canary.js";
import { MeshError } from "../protocol/errors.js";
import type { AgentEntry } from "../protocol/listing.js";
import { sleep } from "../system/waiting.js";
import type { AgentPlan, Plan } from "./plan.js";
import { carrying } from "./replanning.js";
import { entriesOf } from "./replicas/readiness.js";
import { ReplicaSet, type ReplicaSetContext } from "./replicas/replica-set.js";
import { scale } from "./replicas/rollout.js";

const CHECK_MS = 500;
/** These describe the old version, and not its surroundings. */
const NOT_CARRIED = ["MCP_MESH_AGENT_VERSION", "MCP_MESH_AGENT_CAPABILITIES"];

/** A new version of an agent, for as long as it runs beside the stable one. */
export class CanaryRun {
  readonly plan: Plan;
  readonly set: ReplicaSet;
  readonly #context: ReplicaSetContext;
  readonly #ended = new AbortController();
  #canary: Canary;

  /** The canary runs in the stable version's surroundings: it has that one's variables, unless it declares its own. */
  constructor(plan: Plan, agent: AgentPlan, beside: ReplicaSet, canary: Canary, context: ReplicaSetContext) {
    if (agent.foreign) {
      throw new MeshError(`${agent.name} runs on a runtime of MCP Mesh, which cannot be a canary.`, {
        code: "UNSUPPORTED",
        hint: `Replace it with \`meshctl restart ${agent.name}\`.`,
      });
    }
    const stable = beside.agent;
    const names = stable.declared.filter((name) => !NOT_CARRIED.includes(name));
    const variables = Object.fromEntries(names.map((name) => [name, stable.env[name]]));
    const { stack, inspection } = stable;
    const namesPort = agent.namesPort || (stable.namesPort && "MCP_MESH_HTTP_PORT" in variables);
    this.plan = plan;
    this.set = new ReplicaSet(carrying({ ...agent, stack, inspection, namesPort }, variables), context);
    this.set.persists = false;
    this.set.launcher.takesSparePorts = true;
    this.set.launcher.sources.keepApartFrom(beside.launcher.sources);
    this.#context = context;
    this.#canary = canary;
    this.#passOn(canary);
  }

  get percent(): number {
    return this.#canary.percent;
  }

  /** `onAborted` is called if the canary withdraws, by itself or through the registry. */
  async start(onAborted: (reason: string) => void): Promise<void> {
    this.set.launcher.sources.beginAfresh(this.set.agent);
    await this.set.turns.take(() => this.set.launch(this.set.agent.replicas));
    void this.#follow(onAborted);
  }

  async change(change: CanaryChange): Promise<void> {
    await changeCanaries(this.#context.registry, await this.#entries(), change);
    this.#passOn(applyChange(this.#canary, change));
  }

  /** Gives it every call and `replicas` replicas, and then makes it an ordinary version. */
  async promote(replicas: number): Promise<void> {
    const { percent } = this;
    await this.change({ percent: 100 });
    try {
      await this.set.turns.take(async () => {
        await scale(this.set, Math.max(replicas, this.set.agent.replicas));
        await this.change({ promoted: true });
      });
    } catch (error) {
      await this.change({ percent }).catch(() => {});
      throw error;
    }
    this.#ended.abort();
    this.set.persists = true;
    this.set.launcher.takesSparePorts = false;
  }

  /** Each replica leaves the mesh at once, and then finishes its calls. */
  async stop(graceMs?: number): Promise<void> {
    this.#ended.abort();
    await this.set.dismissAll(graceMs);
  }

  #entries(): Promise<AgentEntry[]> {
    return entriesOf(this.#context.registry, [...this.set.replicas]);
  }

  /** A replica that is started later, as after a crash, must have the same settings as the others. */
  #passOn(canary: Canary | undefined): void {
    const limit = canary?.max_error_percent;
    this.#canary = canary ?? this.#canary;
    this.set.launcher.variables = {
      MCP_MESH_CANARY: canary && String(canary.percent),
      MCP_MESH_CANARY_MAX_ERROR_RATE: limit === undefined ? undefined : `${limit}%`,
    };
  }

  async #follow(onAborted: (reason: string) => void): Promise<void> {
    const { signal } = this.#ended;
    while (!signal.aborted) {
      const entries = await this.#entries().catch(() => []);
      const reason = entries.find(({ canary }) => canary?.aborted)?.canary?.aborted;
      if (reason && !signal.aborted) {
        return onAborted(reason);
      }
      await sleep(CHECK_MS, signal);
    }
  }
}
