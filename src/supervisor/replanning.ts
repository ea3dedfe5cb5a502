import { MeshError } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import { launchInBackground } from "./background.js";
import type { AgentPlan, Plan } from "./plan.js";

/** Plans a start again, from its files as they are now. */
export async function replan({ replanning, registry }: Plan): Promise<Plan> {
  const { ready: plan } = await launchInBackground<Plan>("__plan", replanning?.request ?? {});
  if (plan.registry.url !== registry.url) {
    throw new MeshError("It names another registry, which takes a new `meshctl start`.", { code: "INVALID_CONFIG" });
  }
  return plan;
}

/** An agent with the variables that a newer plan gives it. */
export function withVariablesOf(plan: Plan, agent: AgentPlan): AgentPlan {
  const planned = plan.agents.find(({ name }) => name === agent.name);
  if (!planned) {
    const problems = plan.leftOut?.filter(({ name }) => name === agent.name) ?? [];
    if (problems.length > 0) {
      throw new MeshError(problems.map(({ message }) => message).join("\n"), { code: "INVALID_CONFIG" });
    }
    throw new MeshError(`Its files no longer name ${agent.name}, which takes a new \`meshctl start\`.`, {
      code: "NOT_FOUND",
    });
  }
  return carrying({ ...agent, env: planned.env, declared: planned.declared }, agent.carried);
}

/** An agent with these variables too, unless it declares them itself. */
export function carrying(agent: AgentPlan, variables: Env = {}): AgentPlan {
  const carried = Object.fromEntries(Object.entries(variables).filter(([name]) => !agent.declared.includes(name)));
  return {
    ...agent,
    env: { ...agent.env, ...carried },
    declared: [...agent.declared, ...Object.keys(carried)],
    carried,
  };
}
