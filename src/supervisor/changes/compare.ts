import { dirname, relative } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { BRIDGE_VARIABLE } from "../../bridge/spec.js";
import { OPENAPI_VARIABLE } from "../../openapi/spec.js";
import { realPathOf } from "../../system/files.js";
import type { AgentPlan } from "../plan.js";
import type { ReplicaSet } from "../replicas/replica-set.js";
import type { Sources } from "./sources.js";

/** How a running agent differs from a plan. */
export interface Difference {
  /** Why its replicas must be replaced, if they must. A variable is named, but never its value. */
  reasons: string[];
  /** How many replicas it is meant to have now. */
  replicas: number;
  /** Where it runs. */
  cwd?: string;
  hasCanary?: boolean;
}

/** A mesh stays on TLS whether or not a later command repeats --tls-auto. */
const SETTLED_BY_THE_MESH = ["MCP_MESH_TLS_PROVIDER", "MCP_MESH_TLS_MODE"];

const SPEC_LABELS = new Map([
  [BRIDGE_VARIABLE, "the server's settings"],
  [OPENAPI_VARIABLE, "the API's description or settings"],
]);

/** Each replica is looked at, because an earlier change may have failed half-way. */
export function compare(set: ReplicaSet, wanted: AgentPlan): Difference {
  const healthy = set.healthy;
  const folder = realPathOf(dirname(wanted.stack ?? wanted.file));
  const reasons = healthy.length > 0 ? [] : ["it is down"];
  for (const { agent, sources } of healthy) {
    if (!agent || !sources) {
      reasons.push("it was taken over from a supervisor that died");
      continue;
    }
    const files = set.launcher.sources.changedSince(sources, agent);
    const names = [
      ...changedVariables(agent, wanted),
      ...changedLaunch(agent, sources, wanted),
      ...files.map((path) => relative(folder, realPathOf(path))),
    ];
    reasons.push(...names.map((name) => `${name} changed`));
  }
  return { reasons: [...new Set(reasons)], replicas: set.agent.replicas, cwd: set.agent.cwd };
}

/** The rest of the shell's environment differs from one terminal to the next, so only declared variables count. */
function changedVariables(running: AgentPlan, wanted: AgentPlan): string[] {
  return [...new Set([...running.declared, ...wanted.declared])]
    .filter((name) => !SETTLED_BY_THE_MESH.includes(name) && running.env[name] !== wanted.env[name])
    .map((name) => SPEC_LABELS.get(name) ?? name);
}

/** Another way to the same file is no change. The same way is one if a link on it now leads elsewhere. */
function changedLaunch(running: AgentPlan, { file, cwd }: Sources, wanted: AgentPlan): string[] {
  if (wanted.root && file !== realPathOf(wanted.file)) {
    return ["its path"];
  }
  if (wanted.root && cwd !== realPathOf(wanted.cwd)) {
    return ["its folder"];
  }
  const isSameCommand = isDeepStrictEqual([running.command, running.args], [wanted.command, wanted.args]);
  return isSameCommand || running.file !== wanted.file ? [] : ["its command"];
}
