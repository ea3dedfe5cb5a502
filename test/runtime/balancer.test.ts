import { describe, expect, it } from "vitest";
import { seeded } from "../../chaos/random.js";
import { Balancer } from "../../src/runtime/calling/balancer.js";
import { RecentCalls } from "../../src/runtime/calling/recent-calls.js";
import { testMesh } from "../support/mesh.js";

/** Callers that each make one call after another, on a simulated clock. */
class Simulation {
  replicas = [0, 1, 2].map((n) => ({ n, local: false, breaker: { inFlight: 0 }, recent: new RecentCalls() }));
  #balancer = new Balancer();
  #now = 0;

  /** The share of the calls that each replica gets. `behave` gives a call's `{ ms, failed }` at a replica. */
  shares(behave, { calls = 2000, callers = 1, pauseMs = 0 } = {}) {
    const counts = [0, 0, 0];
    const running = [];
    for (let made = 0; made < calls || running.length > 0; ) {
      if (made < calls && running.length < callers) {
        const replica = this.#balancer.pick(this.replicas, this.#now);
        const outcome = behave(replica.n);
        replica.breaker.inFlight++;
        counts[replica.n]++;
        made++;
        running.push({ replica, ...outcome, endsAt: this.#now + outcome.ms });
        continue;
      }
      const { replica, ms, failed = false, endsAt } = running.sort((a, b) => a.endsAt - b.endsAt).shift();
      this.#now = Math.max(this.#now, endsAt) + pauseMs;
      replica.breaker.inFlight--;
      replica.recent.recordOutcome(failed);
      if (!failed) {
        replica.recent.recordLatency(ms);
      }
    }
    return counts.map((count) => count / calls);
  }
}

const healthy = () => ({ ms: 10 });
const LOADS = [
  { callers: 1 },
  { callers: 1, pauseMs: 5000 },
  { callers: 4 },
  { callers: 16 },
  { callers: 64, calls: 10_000 },
];
const isEven = (shares) => shares.every((share) => share > 0.28 && share < 0.39);

describe.each(LOADS)("with %o", (load) => {
  it.each([
    ["fails fast", { ms: 1, failed: true }],
    ["fails slowly", { ms: 500, failed: true }],
    ["is slow", { ms: 1000 }],
  ])("a replica that %s gets under a tenth of the calls, and its share again once it recovers", (_name, bad) => {
    const simulation = new Simulation();
    simulation.shares(healthy, load);
    expect(simulation.shares((n) => (n === 0 ? bad : healthy()), load)[0]).toBeLessThan(0.1);
    simulation.shares(healthy, { ...load, calls: 600 * load.callers });
    expect(simulation.shares(healthy, load)).toSatisfy(isEven);
  });

  it.each([1, 0.5, 0.1])("a failure rate of %s that all share ejects nobody", (rate) => {
    const random = seeded("shared");
    const behave = () => ({ ms: 10, failed: random.between(1, 100) <= rate * 100 });
    expect(new Simulation().shares(behave, { ...load, calls: 20_000 })).toSatisfy(isEven);
  });

  it("nor does latency that varies alike everywhere", () => {
    const random = seeded("latency");
    const behave = () => ({ ms: random.pick([5, 10, 10, 20, 400]) });
    expect(new Simulation().shares(behave, { ...load, calls: 20_000 })).toSatisfy(isEven);
  });
});

it.each([
  ["fails", () => Promise.reject(new Error("no database"))],
  ["is slow", () => new Promise((resolve) => setTimeout(resolve, 300, 0))],
])("a real replica that %s is avoided, and used again when it recovers", async (_name, misbehave) => {
  const mesh = await testMesh();
  let broken = true;
  for (const n of [0, 1, 2]) {
    await mesh.agent("worker", { name: "t", execute: () => (n === 0 && broken ? misbehave() : n) });
  }
  const proxy = await mesh.proxy("t");
  const shareOfFirst = async (calls) => {
    let first = 0;
    for (let made = 0; made < calls; made++) {
      first += (await proxy().catch(() => 0)) === 0 ? 1 : 0;
    }
    return first / calls;
  };
  expect(await shareOfFirst(200)).toBeLessThan(0.1);
  broken = false;
  await expect.poll(() => shareOfFirst(30)).toBeGreaterThan(0.25);
});
