import { MeshError } from "../../protocol/errors.js";
import { within } from "../../system/waiting.js";
import { inspectsByItself } from "../inspection.js";
import type { AgentPlan } from "../plan.js";
import type { Replica } from "./replica.js";
import type { ReplicaSet } from "./replica-set.js";

// The ways to change a set of replicas. Each must be given the set's turn.

/** How long the first successor must last, after it has registered, before it replaces anything. */
const PROBATION_MS = 300;

/** Starts or drains replicas until there are `count`. If a new one cannot start, the set stays as it was. */
export async function scale(set: ReplicaSet, count: number): Promise<void> {
  const missing = count - set.replicas.size;
  if (missing > 0) {
    await set.launch(missing);
  }
  set.agent = { ...set.agent, replicas: count };
  set.callOffRespawns();
  // The oldest stay, because one of them may hold the agent's fixed port.
  const keepFirst = new Set([...set.healthy, ...set.replicas]);
  await set.dismiss([...keepFirst].slice(count));
  set.refill();
}

/**
 * Replaces every replica by one of `next`, and fills the places that were vacant. An old one ends only while the
 * others make up for it, so there are never fewer healthy replicas than before, or than `next` wants.
 */
export async function roll(set: ReplicaSet, next: AgentPlan): Promise<void> {
  const old = [...set.replicas];
  const healthyBefore = set.healthy.length;
  const holdsPort = next.namesPort || next.inspection !== undefined || inspectsByItself(next.env);
  set.launcher.sources.beginAfresh(next);
  try {
    if (holdsPort && old.length > 0) {
      await replaceBehindStandIn(set, next, old, healthyBefore);
    } else {
      await replaceAfterSuccessors(set, next, old);
    }
    await set.dismiss(old);
    set.agent = next;
    set.callOffRespawns();
  } finally {
    set.refill();
  }
}

async function replaceAfterSuccessors(set: ReplicaSet, next: AgentPlan, old: Replica[]): Promise<void> {
  const successors: Replica[] = [];
  while (successors.length < next.replicas) {
    await addSuccessor(set, next, successors);
    const serving = set.healthy.filter((replica) => old.includes(replica));
    await set.dismiss(serving.slice(0, Math.max(0, set.healthy.length - next.replicas)));
  }
}

/** The holder of a fixed port must end before its successor starts, so a stand-in serves meanwhile. */
async function replaceBehindStandIn(set: ReplicaSet, next: AgentPlan, old: Replica[], floor: number): Promise<void> {
  const successors: Replica[] = [];
  const standIn = await addSuccessor(set, next, successors, true);
  try {
    for (let place = 0; place < next.replicas; place++) {
      await set.dismiss(old.slice(place, place + 1));
      await addSuccessor(set, next, successors, false);
    }
  } catch (error) {
    // Otherwise it stays, in the place of the successor that failed.
    if (set.healthy.length > floor) {
      await set.dismiss([standIn]);
    }
    throw error;
  }
  await set.dismiss([standIn]);
}

/** It rejects if this successor or an earlier one has not lasted. */
async function addSuccessor(set: ReplicaSet, next: AgentPlan, all: Replica[], isStandIn?: boolean): Promise<Replica> {
  const replacesSome = set.healthy.length > 0;
  const [successor] = (await set.launch(1, next, isStandIn)) as [Replica];
  if (all.push(successor) === 1 && replacesSome) {
    await within(PROBATION_MS, successor.ended);
  }
  const lost = all.find(({ ending }) => ending);
  if (lost) {
    const log = lost.recent.map((line) => `\n  ${line}`).join("");
    const message = `${next.name} ${lost.ending?.how} just after it registered. The end of its log:${log}`;
    throw new MeshError(message, { code: "START_FAILED" });
  }
  return successor;
}
