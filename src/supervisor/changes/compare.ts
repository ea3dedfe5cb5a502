import { dirname, relative } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { BRIDGE_VARIABLE } from "../../bridge/spec.js";
import type { AgentPlan } from "../plan.js";
import type { ReplicaSet } from "../replicas/replica-set.js";

/** How a running agent differs from a plan. */
export interface Difference {
  /** Why its replicas must be replaced, if they must. A variable is named, but never its value. */
  reasons: string[];
  /** How many replicas it is meant to have now. */
  replicas: number;
}

/** A mesh stays on TLS whether or not a later command repeats --tls-auto. */
const SETTLED_BY_THE_MESH = ["MCP_MESH_TLS_PROVIDER", "MCP_MESH_TLS_MODE"];

/** Each replica is looked at, because an earlier change may have failed half-way. */
export function compare(set: ReplicaSet, wanted: AgentPlan): Difference {
  const healthy = set.healthy;
  const reasons = healthy.length > 0 ? [] : ["it is down"];
  for (const { agent, sources } of healthy) {
    if (!agent || !sources) {
      reasons.push("it was taken over from a supervisor that died");
      continue;
    }
    const files = set.launcher.sources.changedSince(sources, agent);
    const names = [
      ...changedSettings(agent, wanted),
      ...files.map((path) => relative(dirname(wanted.stack ?? wanted.file), path)),
    ];
    reasons.push(...names.map((name) => `${name} changed`));
  }
  return { reasons: [...new Set(reasons)], replicas: set.agent.replicas };
}

/** The rest of the shell's environment differs from one terminal to the next, so only declared variables count. */
function changedSettings(running: AgentPlan, wanted: AgentPlan): string[] {
  const declared = [...new Set([...running.declared, ...wanted.declared])];
  const changed = declared
    .filter((name) => !SETTLED_BY_THE_MESH.includes(name) && running.env[name] !== wanted.env[name])
    .map((name) => (name === BRIDGE_VARIABLE ? "the server's settings" : name));
  if (!isDeepStrictEqual([running.command, running.args], [wanted.command, wanted.args])) {
    changed.push(running.file === wanted.file ? "its command" : "its path");
  } else if (wanted.root && running.cwd !== wanted.cwd) {
    changed.push("its folder");
  }
  return changed;
}
