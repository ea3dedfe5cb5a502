import { MeshError } from "../protocol/errors.js";
import { realPathOf } from "../system/files.js";
import { isRunning } from "../system/processes.js";
import { canaryInTheWay } from "./changes/stable.js";
import { alreadyRunning } from "./claims.js";
import { instruct } from "./control.js";
import type { Gives, Started } from "./instructions.js";
import { type LeftOut, leftOutFor } from "./left-out.js";
import { checkScheme, findRegistry } from "./local-registry.js";
import type { AgentPlan, Plan } from "./plan.js";
import { findKey, isLive, isOrphan, isSupervised, type RunRecord, type Supervised, selectRecords } from "./records.js";

/** What starting a stack does to one agent. A canary has `blocked` its replacement. An `orphan` has left its stack, and runs on. */
export interface Step {
  name: string;
  action: "start" | "keep" | "scale" | "replace" | "blocked" | "orphan" | "remove";
  reasons: string[];
}

export interface Reconciliation {
  steps: Step[];
  /** The agents of the plan that are running already, by name. If there are none, it is an ordinary start. */
  running: Map<string, Supervised>;
  orphans: RunRecord[];
  /** The plan without the optional agents whose names are taken. */
  plan: Plan;
}

export interface ReconcileListener {
  onStarted(started: Started): void;
  onUpdated(step: Step, outcome: Gives<"update">): void;
  /** An optional agent could not be updated. */
  onLeftOut(problem: LeftOut): void;
}

/** Compares a plan with what runs. It changes nothing. */
export async function planReconciliation(plan: Plan, removesOrphans: boolean): Promise<Reconciliation> {
  const { home, registry, leftOut = [] } = plan;
  const listed = [...plan.agents, ...leftOut];
  const stacks = new Set(plan.stacks?.map((stack) => realPathOf(stack)));
  const isInStack = ({ stack }: RunRecord): boolean => stack !== undefined && stacks.has(realPathOf(stack));
  checkScheme(findRegistry(home, registry.url), registry);

  const steps: Step[] = [];
  const taken = new Set<AgentPlan>();
  const live = selectRecords(home, [], registry.url).filter((record) => isInStack(record) && isLive(record));
  const problems = leftOut.map((problem): LeftOut => {
    const isListedTwice = plan.agents.some(({ name }) => name === problem.name);
    return {
      ...problem,
      keepsRunning: !isListedTwice && live.some((record) => record.name === problem.name && hasProcess(record)),
    };
  });
  const running = new Map<string, Supervised>();
  for (const agent of plan.agents) {
    const { name } = agent;
    const record = findKey(home, name, registry.url).existing;
    if (!record || !isSupervised(record)) {
      const isTakenOver = record !== undefined && isOrphan(record);
      steps.push({
        name,
        action: isTakenOver ? "replace" : "start",
        reasons: isTakenOver ? ["its supervisor died"] : [],
      });
      continue;
    }
    const isSameAgent = record.stack ? isInStack(record) : stacks.size > 0 && record.file === agent.file;
    if (!isSameAgent) {
      const problem = record.stack && stacks.size > 0 ? inAnotherStack(record) : alreadyRunning(name);
      if (!agent.optional) {
        throw problem;
      }
      taken.add(agent);
      if (await runsAlike(agent, record, plan)) {
        steps.push({ name, action: "keep", reasons: [`it runs as part of ${record.stack}`] });
      } else {
        problems.push(leftOutFor(name, problem, agent.stack));
      }
      continue;
    }
    running.set(name, record);
    steps.push(await stepFor(agent, record, plan));
  }

  // A server whose entry cannot be read just now is still in its file.
  const orphans = live.filter((record) => !listed.some(({ name }) => name === record.name));
  for (const { name } of orphans) {
    steps.push({ name, action: removesOrphans ? "remove" : "orphan", reasons: ["it is no longer in the stack"] });
  }
  const agents = plan.agents.filter((agent) => !taken.has(agent));
  return { steps, running, orphans, plan: { ...plan, agents, leftOut: problems } };
}

/** Starts what is new beside the running agents, and then updates those one by one. It stops at the first failure of one that is not optional. */
export async function reconcile(
  plan: Plan,
  { steps, running }: Reconciliation,
  listener: ReconcileListener,
): Promise<void> {
  const blocked = steps.find(({ action }) => action === "blocked");
  if (blocked) {
    throw canaryInTheWay(blocked.name, blocked.reasons);
  }
  const names = plan.agents.map(({ name }) => name).filter((name) => !running.has(name));
  const [sibling] = running.values();
  if (sibling && names.length > 0) {
    listener.onStarted(await instruct(sibling, "add", { plan, names }));
  }
  for (const step of steps) {
    const record = running.get(step.name);
    if (!record) {
      continue;
    }
    try {
      listener.onUpdated(step, await instruct(record, "update", { plan: narrowed(plan, step.name) }));
    } catch (error) {
      if (!plan.agents.some(({ name, optional }) => optional && name === step.name)) {
        throw error;
      }
      const now = findKey(plan.home, step.name, plan.registry.url).existing;
      const keepsRunning = now !== undefined && hasProcess(now);
      listener.onLeftOut({ ...leftOutFor(step.name, error, record.stack), keepsRunning });
    }
  }
}

/** A supervisor also keeps the record of an agent that has failed. */
function hasProcess({ processes }: RunRecord): boolean {
  return processes.some(isRunning);
}

/** Users list one server in the files of several clients. */
async function runsAlike({ name, cwd }: AgentPlan, record: Supervised, plan: Plan): Promise<boolean> {
  if (!record.stack) {
    return false;
  }
  const difference = await instruct(record, "preview", { plan: narrowed(plan, name) });
  return difference.reasons.length === 0 && difference.cwd === cwd;
}

async function stepFor({ name, replicas }: AgentPlan, record: Supervised, plan: Plan): Promise<Step> {
  const { reasons, replicas: before, hasCanary } = await instruct(record, "preview", { plan: narrowed(plan, name) });
  const scaling = before === replicas ? [] : [`replicas ${before} → ${replicas}`];
  if (reasons.length > 0) {
    return { name, action: hasCanary ? "blocked" : "replace", reasons: [...reasons, ...scaling] };
  }
  return { name, action: scaling.length > 0 ? "scale" : "keep", reasons: scaling };
}

/** Of the other agents, an update needs only the files. Their variables would make a large stack's messages huge. */
function narrowed(plan: Plan, name: string): Plan {
  return { ...plan, agents: plan.agents.map((agent) => (agent.name === name ? agent : { ...agent, env: {} })) };
}

function inAnotherStack({ name, stack }: RunRecord): MeshError {
  return new MeshError(`${name} is already running, as part of ${stack}.`, {
    code: "ALREADY_RUNNING",
    hint: `Use \`meshctl stop ${name}\` first, or give one of the two another name.`,
  });
}
