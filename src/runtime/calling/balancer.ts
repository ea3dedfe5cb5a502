import type { RecentCalls } from "./recent-calls.js";

/** What the balancer has to know of a replica. */
export interface Replica {
  readonly local: boolean;
  readonly breaker: { readonly inFlight: number };
  readonly recent: RecentCalls;
}

/** A replica counts as failing when its failure rate is this much above the best replica's. */
const FAILING_MARGIN = 0.5;
/** A replica counts as slow when it takes over twice as long as the fastest, and 5 ms on top. */
const SLOW = { factor: 2, slackMs: 5 };
/** A replica that is avoided still gets one call in twenty-one at most, to show whether it has recovered. */
const TRIAL = { afterPicks: 20, minPauseMs: 1000, maxPauseMs: 10_000, latencies: 5 };

/**
 * Spreads calls over the replicas of one provider. As in Linkerd, a replica costs its latency times its load, and
 * failures count against it. Replicas are judged only against each other, so trouble that they share changes nothing.
 */
export class Balancer {
  #turn = 0;

  pick<Picked extends Replica>(replicas: readonly Picked[], now = performance.now()): Picked | undefined {
    if (replicas.length <= 1) {
      return replicas[0];
    }
    const bestFailureRate = Math.min(...replicas.map(({ recent }) => recent.failureRate));
    const answering = replicas.filter(({ recent }) => !isFailing(recent, bestFailureRate));
    const bestLatencyMs = Math.min(...answering.map(({ recent }) => recent.latencyMs ?? Number.POSITIVE_INFINITY));

    const normal: Picked[] = [];
    const avoided: Picked[] = [];
    for (const replica of replicas) {
      const isNormal = answering.includes(replica) && slowness(replica.recent, bestLatencyMs) === 1;
      (isNormal ? normal : avoided).push(replica);
    }

    const picked =
      avoided.find(({ recent }) => isDueForTrial(recent, now)) ??
      normal.find(({ local }) => local) ??
      this.#cheapest(answering, normal, bestLatencyMs);
    for (const { recent } of avoided) {
      recent.passedOver++;
    }
    if (picked) {
      picked.recent.passedOver = 0;
      picked.recent.lastPickedAt = now;
    }
    return picked;
  }

  /** A slow replica is cheapest only when the others have so many calls in flight that it would answer sooner. */
  #cheapest<Picked extends Replica>(candidates: Picked[], normal: Picked[], bestLatencyMs: number): Picked | undefined {
    const costOf = ({ recent, breaker }: Replica): number => slowness(recent, bestLatencyMs) * (breaker.inFlight + 1);
    // A tie goes to each replica in turn, which spreads calls that do not overlap.
    this.#turn++;
    let cheapest = normal[this.#turn % normal.length];
    for (const candidate of candidates) {
      if (!cheapest || costOf(candidate) < costOf(cheapest)) {
        cheapest = candidate;
      }
    }
    return cheapest;
  }
}

// Both judgements also look at the last call, so that one good trial brings a replica back.

function isFailing(recent: RecentCalls, bestFailureRate: number): boolean {
  return recent.lastFailed && recent.failureRate - bestFailureRate >= FAILING_MARGIN;
}

/** How many times slower than the fastest it is, or 1 if the difference is too small to matter. */
function slowness(recent: RecentCalls, bestLatencyMs: number): number {
  const latencyMs = Math.min(recent.latencyMs ?? 0, recent.lastLatencyMs);
  return latencyMs > SLOW.factor * bestLatencyMs + SLOW.slackMs ? latencyMs / bestLatencyMs : 1;
}

/** The slower a replica is, the more a trial costs its caller, and the longer the pause between two. */
function isDueForTrial(recent: RecentCalls, now: number): boolean {
  const pauseMs = Math.max(TRIAL.minPauseMs, Math.min(TRIAL.maxPauseMs, TRIAL.latencies * recent.lastLatencyMs));
  return recent.passedOver >= TRIAL.afterPicks && now - recent.lastPickedAt >= pauseMs;
}
