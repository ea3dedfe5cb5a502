import type { Canary, CanaryChange } from "../protocol/canary.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import type { AgentEntry } from "../protocol/listing.js";
import type { Difference } from "./changes/compare.js";
import type { LeftOut } from "./left-out.js";
import type { Plan } from "./plan.js";
import type { RunRecord } from "./records.js";
import type { Losses } from "./replicas/replica-set.js";

export interface Started {
  launchedRegistry: boolean;
  agents: AgentEntry[];
  /** In watch mode, the agents that could not start. */
  waiting: RunRecord[];
  /** The agents that debuggers can attach to, with a port for each replica. */
  debugged: { name: string; ports: number[]; waits: boolean }[];
  /** The optional agents that could not start. */
  leftOut?: LeftOut[];
  /** Lines for what the agents warned of before they joined the mesh. */
  warnings?: string[];
}

/** What a later command may ask of a running supervisor, and what it gets. A supervisor of 0.1.0 knows the first two. */
interface Actions {
  stop: { takes: { graceMs: number }; gives: object };
  restart: { takes: { stopFirst: boolean }; gives: Partial<Losses> };
  /** A restart that reads the env files again. */
  reload: { takes: { stopFirst: boolean }; gives: Losses };
  scale: { takes: { replicas: number }; gives: Losses };
  preview: { takes: { plan: Plan }; gives: Difference };
  update: { takes: { plan: Plan }; gives: Losses & Pick<Started, "warnings"> };
  /** Starts the named agents of the plan beside this one. */
  add: { takes: { plan: Plan; names: string[] }; gives: Started };
  "start-canary": { takes: { plan: Plan; canary: Canary }; gives: { agents: AgentEntry[] } };
  "steer-canary": { takes: { change: CanaryChange }; gives: Losses };
}

export type Action = keyof Actions;
export type Takes<Of extends Action> = Actions[Of]["takes"];
export type Gives<Of extends Action> = Actions[Of]["gives"];
/** `key` is that of the agent's record. */
export type Instruction = { [Of in Action]: { action: Of; key: string } & Takes<Of> }[Action];

const hasPlan = ({ plan }: JsonObject): boolean => isObject(plan) && Array.isArray(plan.agents);

/** Only our own commands know the token, so these tell another version's instructions from ours, and no more. */
const IS_WHOLE: Record<Action, (body: JsonObject) => boolean> = {
  stop: ({ graceMs }) => typeof graceMs === "number" && graceMs >= 0,
  restart: () => true,
  reload: () => true,
  scale: ({ replicas }) => Number.isInteger(replicas) && Number(replicas) >= 1,
  preview: hasPlan,
  update: hasPlan,
  add: (body) => hasPlan(body) && Array.isArray(body.names),
  "start-canary": (body) => hasPlan(body) && isObject(body.canary),
  "steer-canary": ({ change }) => isObject(change),
};

export function isInstruction(body: unknown): body is Instruction {
  if (!isObject(body) || typeof body.key !== "string" || typeof body.action !== "string") {
    return false;
  }
  return Object.hasOwn(IS_WHOLE, body.action) && IS_WHOLE[body.action as Action](body);
}
