// The invariants, as functions of what was observed. Nothing here touches the mesh.
import { REPLICAS, rightAnswer, summary, TIERS, TOOLS, tierAfter } from "./calls.js";

/** How long a process may run on past a deadline, stalls aside. */
const SLACK_MS = 100;

/** The errors that a fault may cause. */
const CODES = ["UNAVAILABLE", "TIMEOUT", "OUTCOME_UNKNOWN", "TOOL_FAILED"];

/** By the code that an error had where it began. */
const OUTCOMES = {
  DECLINED: "declined, as asked",
  OUTCOME_UNKNOWN: "outcome unknown",
  TIMEOUT: "timeout",
  UNAVAILABLE: "unavailable",
  CANCELLED: "cancelled",
};

/** Reads the agents' journal, entry by entry. */
export class Audit {
  /** `{ invariant, detail }` */
  violations = [];
  /** By how they ended. */
  calls = {};
  worst = { lateMs: 0, stallMs: 0 };
  /** The tiers that have begun each call that must not be repeated. */
  #runs = new Map();

  add(entry) {
    if (entry.type === "run") {
      this.#run(entry);
    } else if (entry.type === "overrun") {
      this.#overrun(entry);
    } else {
      this.#call(entry);
    }
  }

  #violate(invariant, detail) {
    this.violations.push({ invariant, detail });
  }

  #run({ id, tier }) {
    const tiers = this.#runs.get(id) ?? [];
    if (tiers.includes(tier)) {
      this.#violate("at most once", `${id} ran twice in ${tier}`);
    }
    this.#runs.set(id, [...tiers, tier]);
  }

  #overrun({ id, tier, overMs, stallMs }) {
    const lateMs = overMs - stallMs;
    this.worst = { lateMs: Math.max(this.worst.lateMs, lateMs), stallMs: Math.max(this.worst.stallMs, stallMs) };
    if (lateMs > SLACK_MS) {
      this.#violate("deadline", `${id} went on in ${tier} for ${lateMs} ms, beside ${stallMs} ms of stall`);
    }
  }

  #call(call) {
    const { id, tool, answer, error, partial } = call;
    const outcome = outcomeOf(call);
    this.calls[outcome] = (this.calls[outcome] ?? 0) + 1;
    const wrong = (what) => this.#violate("own answer", `${id} to ${tool} got ${what}`);

    if (error && (!CODES.includes(error.code) || outcome === "other")) {
      wrong(`the error ${JSON.stringify(error)}`);
    } else if (error?.message.match(/#\d+-\d+;/g)?.some((named) => named !== id)) {
      wrong(`the error "${error.message}"`);
    } else if (!error && answer !== summary(rightAnswer(call))) {
      wrong(answer);
    }
    if (partial && partial.text !== summary(rightAnswer(call).slice(0, partial.count))) {
      wrong(partial.text);
    }

    // Without this, a journal that lacks the runs would pass for one without repeats.
    const missing = !error && !TOOLS[tool].idempotent && TIERS.find((tier) => !this.#runs.get(id)?.includes(tier));
    if (missing) {
      this.#violate("at most once", `${id} was answered, but never ran in ${missing}`);
    }
  }
}

function outcomeOf({ tool, error }) {
  if (!error) {
    return "answered";
  }
  const kind = OUTCOMES[error.began] ?? "other";
  return kind === "timeout" && tool === "hang" ? "timed out, as asked" : kind;
}

const sameIds = (some, others) => some.toSorted().join() === others.toSorted().join();

/**
 * Why the agents are not yet whole and wired, or undefined once they are. Each has its `providers` for each dependency,
 * and the `callers` that it has served since the faults were lifted.
 */
export function wiringProblem(agents) {
  const idsOf = (tier) => agents.filter((agent) => agent.tier === tier).map(({ id }) => id);
  const short = TIERS.find((tier) => idsOf(tier).length !== REPLICAS[tier]);
  if (short) {
    return `${short} has ${idsOf(short).length} replicas`;
  }
  for (const { id, tier, providers } of agents) {
    const stale = providers.find((ids) => !sameIds(ids, idsOf(tierAfter(tier))));
    if (stale) {
      return `${id} is wired to [${stale}], not [${idsOf(tierAfter(tier))}]`;
    }
    const shunned = agents.find((other) => other.tier === tierAfter(tier) && !other.callers.includes(id));
    if (shunned) {
      return `${shunned.id} has served no call of ${id}`;
    }
  }
  return undefined;
}

export function listingProblem(agents, listed) {
  const [running, healthy] = [agents, listed].map((each) => each.map(({ id }) => id));
  return sameIds(running, healthy) ? undefined : `the registry lists [${healthy}], not [${running}]`;
}

const blame = (invariant, processes, what) =>
  processes.map(({ name, pid }) => ({ invariant, detail: `${name} (process ${pid}) ${what}` }));

/** meshctl restarts what crashes, which would hide it. */
export function crashes(processes) {
  const crashed = processes.filter(({ running, doomed }) => !running && !doomed);
  return blame("no crash", crashed, "ended by itself");
}

export function leftovers(processes) {
  const left = processes.filter(({ running }) => running);
  return blame("no process left", left, "outlived `meshctl stop`");
}
