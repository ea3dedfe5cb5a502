import { join } from "node:path";
import { portOf } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { withLock } from "../system/locks.js";
import { endGroup, isRunning, type ProcessId } from "../system/processes.js";
import { findFreePorts } from "./inspection.js";
import type { AgentPlan, Plan } from "./plan.js";
import { removePrivateAgentFolder } from "./private-folder.js";
import { findKey, isLive, isSupervised, type RunRecord, readRecords } from "./records.js";

/**
 * Takes the names of these agents for a supervisor, all or none. `onClaimed` must write each record. It lists the
 * processes that a dead supervisor has left running under that name.
 */
export function claimNames(
  plan: Plan,
  agents: readonly AgentPlan[],
  supervisor: RunRecord["supervisor"],
  onClaimed: (agent: AgentPlan, record: RunRecord) => void,
): Promise<void> {
  const { home, registry } = plan;
  return withLock(join(home.pids, "names"), async () => {
    const claims = agents.map((agent) => ({ agent, ...findKey(home, agent.name, registry.url) }));
    const taken = claims.find(({ existing }) => existing && isSupervised(existing));
    if (taken) {
      throw alreadyRunning(taken.agent.name);
    }
    for (const { agent, key, existing } of claims) {
      const processes = existing ? await survivorsOf(existing, plan.shutdownMs) : [];
      const kept = processes.length > 0 ? existing : undefined;
      if (!kept) {
        removePrivateAgentFolder(existing?.keyFolder);
      }
      onClaimed(agent, {
        key,
        name: agent.name,
        file: agent.file,
        stack: agent.stack,
        registryUrl: registry.url,
        localCa: registry.localCa,
        processes,
        state: "starting",
        supervisor,
        keyFolder: kept?.keyFolder,
        canaryAborted: existing?.canaryPids && "its supervisor died",
        inspectPorts: agent.inspection && (kept?.inspectPorts ?? (await findInspectPorts(plan, agent))),
      });
    }
  });
}

export function alreadyRunning(name: string): MeshError {
  const hint = `Use \`meshctl restart ${name}\`, or \`meshctl stop ${name}\` first. --canary runs a new version beside it.`;
  return new MeshError(`${name} is already running.`, { code: "ALREADY_RUNNING", hint });
}

/** The stable replicas that still run. A canary is ended, and so are the children of a replica that has died. */
async function survivorsOf({ processes, canaryPids = [] }: RunRecord, graceMs: number): Promise<ProcessId[]> {
  const survivors = processes.filter((leader) => isRunning(leader) && !canaryPids.includes(leader.pid));
  const others = processes.filter((leader) => !survivors.includes(leader));
  await Promise.all(others.map((leader) => endGroup(leader, isRunning(leader) ? graceMs : 0)));
  return survivors;
}

function findInspectPorts({ home, registry }: Plan, { replicas, inspection }: AgentPlan): Promise<number[]> {
  const reserved = readRecords(home)
    .filter(isLive)
    .flatMap(({ inspectPorts = [] }) => inspectPorts);
  return findFreePorts(replicas, inspection?.port ?? 0, [...reserved, portOf(new URL(registry.url))]);
}
