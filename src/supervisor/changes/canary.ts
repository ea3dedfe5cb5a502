import type { Canary, CanaryChange } from "../../protocol/canary.js";
import { MeshError } from "../../protocol/errors.js";
import type { AgentEntry } from "../../protocol/listing.js";
import { CanaryRun } from "../canary-run.js";
import type { AgentPlan, Plan } from "../plan.js";
import { awaitWiring } from "../replicas/readiness.js";
import type { Losses } from "../replicas/replica-set.js";
import type { SupervisedAgent } from "../supervised-agent.js";
import { checkNoCanary } from "./stable.js";

// What commands may do to an agent's canary.

/** Resolves to the registry's entries for the canary's replicas. */
export function startCanary(agent: SupervisedAgent, plan: Plan, canary: Canary): Promise<AgentEntry[]> {
  return agent.change(async () => {
    checkNoCanary(agent);
    if (agent.plan.watch) {
      throw new MeshError(`${agent.record.name} runs in watch mode, which replaces it at each change.`, {
        code: "UNSUPPORTED",
        hint: "Start it without --watch to give it a canary.",
      });
    }
    const run = new CanaryRun(plan, plan.agents[0] as AgentPlan, agent.stable, canary, agent);
    agent.canary = run;
    agent.files.update({ canaryAborted: undefined });
    agent.say(`starting a canary with ${canary.percent}% of the calls`);
    try {
      await run.start((reason) => agent.abortCanarySoon(run.set, reason));
    } catch (error) {
      agent.canary = undefined;
      throw error;
    }
    return awaitWiring(agent.registry, [...run.set.replicas]);
  });
}

export function steerCanary(agent: SupervisedAgent, change: CanaryChange): Promise<Losses> {
  return agent.change(async () => {
    const { canary, record } = agent;
    if (!canary) {
      const reason = record.canaryAborted ? ` Its last one was aborted: ${record.canaryAborted}.` : "";
      throw new MeshError(`${record.name} has no canary.${reason}`, { code: "NOT_RUNNING" });
    }
    if (change.promoted) {
      return promote(agent, canary);
    }
    await (change.aborted ? agent.abortCanary(change.aborted) : canary.change(change));
    return canary.set.takeLosses();
  });
}

async function promote(agent: SupervisedAgent, canary: CanaryRun): Promise<Losses> {
  const old = agent.stable;
  await canary.promote(old.agent.replicas);
  agent.say("the canary is promoted");
  agent.plan = { ...agent.plan, replanning: canary.plan.replanning };
  agent.stable = canary.set;
  agent.canary = undefined;
  agent.outgoing = old;
  old.takeLosses();
  await old.dismissAll();
  agent.outgoing = undefined;

  // The canary could not have the agent's fixed ports while the old version held them.
  const { namesPort, inspection } = agent.stable.agent;
  if (namesPort || inspection) {
    await agent.replace(agent.stable.agent);
  }
  const before = old.takeLosses();
  const after = agent.stable.takeLosses();
  return { unfinishedCalls: before.unfinishedCalls + after.unfinishedCalls, killed: before.killed + after.killed };
}
