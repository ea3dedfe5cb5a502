import { MeshError } from "../../protocol/errors.js";
import type { Gives } from "../instructions.js";
import type { AgentPlan, Plan } from "../plan.js";
import { replan, withVariablesOf } from "../replanning.js";
import type { Losses } from "../replicas/replica-set.js";
import { scale } from "../replicas/rollout.js";
import { warningLines } from "../start-warnings.js";
import type { SupervisedAgent } from "../supervised-agent.js";
import { compare, type Difference } from "./compare.js";

// What commands may do to the stable version of a running agent.

export function restart(agent: SupervisedAgent, options: { stopFirst: boolean; reloadEnv: boolean }): Promise<Losses> {
  return changeStable(agent, async () => {
    checkNoCanary(agent);
    const current = agent.stable.agent;
    const next = options.reloadEnv ? withVariablesOf(await replan(agent.plan), current) : current;
    agent.files.log.rotate();
    agent.say("restarting");
    await agent.replace(next, options.stopFirst);
  });
}

export function scaleTo(agent: SupervisedAgent, replicas: number): Promise<Losses> {
  return changeStable(agent, () => resize(agent, replicas));
}

/** What `update` would find. */
export function preview(agent: SupervisedAgent, plan: Plan): Promise<Difference> {
  return agent.change(async () => differenceFrom(agent, plan).difference);
}

/** Makes the agent what a newer plan says, and replaces its replicas only if they differ from that. */
export async function update(agent: SupervisedAgent, plan: Plan): Promise<Gives<"update">> {
  const before = new Set(agent.stable.replicas);
  const losses = await changeStable(agent, async () => {
    const { wanted, difference } = differenceFrom(agent, plan);
    const earlier = agent.plan;
    agent.plan = { ...plan, watch: earlier.watch };
    try {
      if (difference.reasons.length > 0) {
        checkNoCanary(agent);
        agent.files.log.rotate();
        agent.say(`restarting: ${difference.reasons.join(", ")}`);
        await agent.replace(wanted);
      } else {
        await resize(agent, wanted.replicas);
        agent.stable.agent = { ...agent.stable.agent, stack: wanted.stack };
      }
    } catch (error) {
      agent.plan = earlier;
      throw error;
    }
  });
  const fresh = [...agent.stable.replicas].filter((replica) => !before.has(replica));
  return { ...losses, warnings: warningLines(agent.record.name, fresh) };
}

function changeStable(agent: SupervisedAgent, work: () => Promise<void>): Promise<Losses> {
  return agent.change(async () => {
    agent.stable.takeLosses();
    await work();
    return agent.stable.takeLosses();
  });
}

async function resize(agent: SupervisedAgent, replicas: number): Promise<void> {
  const { stable } = agent;
  if (replicas !== stable.agent.replicas) {
    agent.say(`scaling from ${stable.agent.replicas} to ${replicas}`);
  }
  if (stable.isDown) {
    await agent.replace({ ...stable.agent, replicas });
  } else {
    await stable.turns.take(() => scale(stable, replicas));
  }
}

function differenceFrom(agent: SupervisedAgent, plan: Plan): { wanted: AgentPlan; difference: Difference } {
  const { name, inspection } = agent.stable.agent;
  const planned = plan.agents.find((each) => each.name === name);
  if (!planned) {
    throw new MeshError(`The plan has no agent named ${name}.`, { code: "INVALID_INPUT" });
  }
  if ((plan.watch && !agent.plan.watch) || (planned.inspection && !inspection)) {
    throw new MeshError(`${name} is running, and --watch or --inspect cannot be added to a running agent.`, {
      code: "ALREADY_RUNNING",
      hint: "Use `meshctl stop` first.",
    });
  }
  const wanted = { ...planned, inspection };
  return { wanted, difference: { ...compare(agent.stable, wanted), hasCanary: agent.canary !== undefined } };
}

/** The stable version's file may by now hold the canary's code. */
export function checkNoCanary({ canary, record: { name } }: SupervisedAgent): void {
  if (canary) {
    throw canaryInTheWay(name);
  }
}

export function canaryInTheWay(name: string, reasons: readonly string[] = []): MeshError {
  const wish = reasons.length > 0 ? `, so it cannot be replaced (${reasons.join(", ")})` : "";
  return new MeshError(`${name} has a canary${wish}.`, {
    code: "ALREADY_RUNNING",
    hint: `Use \`meshctl canary ${name} --promote\` or \`--abort\` first.`,
  });
}
