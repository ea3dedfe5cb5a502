import { rmSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { REPLICAS, TIERS } from "./calls.js";
import { seeded } from "./random.js";

const FAULTS_IN_A_ROUND = 4;
const PROVIDERS = TIERS.slice(1);
/** The driver and the middle tier last the whole run, so that a leak has time to show. So does the last registry. */
const MORTAL = ["front", "back"];
const ROUNDS_THAT_END_REGISTRIES = 30;
/** meshctl gives an agent up at its fifth crash in a row. A restart clears the count. */
const MAX_KILLS = 3;

function end(process, signal) {
  process.doomed = true;
  process.signal(signal);
}

async function freeze(process, milliseconds) {
  process.signal("SIGSTOP");
  await delay(milliseconds);
  process.signal("SIGCONT");
}

const MEDDLING = {
  cut: (link) => link.cut(),
  "lose answers": (link, { strength }) => link.loseAnswers(1 + strength),
  delay: (link, { strength }) => link.delay(50 * strength),
  hold: (link, _fault, healed) => link.hold(healed),
};

const linkFaults = (side, tiers) =>
  Object.entries(MEDDLING).map(([name, meddle]) => ({
    kind: `${side} link: ${name}`,
    tiers,
    claims: ({ tier, replica }) => `${side} link of ${tier} ${replica}`,
    async inflict({ agent }, fault) {
      const healed = delay(fault.lastsMs);
      meddle(agent.links[side], fault, healed);
      await healed;
      agent.links[side].heal();
    },
  }));

const agentFault = (kind, tiers, inflict) => ({ kind: `agent: ${kind}`, tiers, claims: ({ tier }) => tier, inflict });
const registryFault = (kind, inflict) => ({
  kind: `registry: ${kind}`,
  endsRegistry: kind !== "freeze",
  claims: () => "registry",
  inflict,
});

const KILLS = [
  agentFault("kill", MORTAL, ({ agent }) => end(agent.process, "SIGKILL")),
  agentFault("kill all replicas", MORTAL, ({ rig }, { tier }) => {
    for (const { process } of rig.replicas(tier)) {
      end(process, "SIGKILL");
    }
  }),
];
const RESTART = agentFault("restart", MORTAL, ({ rig }, { tier }) => {
  for (const { process } of rig.replicas(tier)) {
    process.doomed = true;
  }
  return rig.meshctl("restart", tier);
});

/** Two faults of one round never claim the same thing. */
const FAULTS = [
  ...KILLS,
  RESTART,
  agentFault("freeze", PROVIDERS, ({ agent }, { lastsMs }) => freeze(agent.process, lastsMs)),
  registryFault("freeze", ({ rig }, { lastsMs }) => freeze(rig.registry, lastsMs)),
  registryFault("kill", ({ rig }) => end(rig.registry, "SIGKILL")),
  registryFault("restart", ({ rig }) => end(rig.registry, "SIGTERM")),
  registryFault("kill and wipe", ({ rig }) => {
    end(rig.registry, "SIGKILL");
    rmSync(rig.registryFile, { force: true });
  }),
  ...linkFaults("calls", PROVIDERS),
  ...linkFaults("registry", TIERS),
];

/** Rounds of overlapping faults, without end. Kinds are dealt from a shuffled deck, so that a short run has most of them. */
export function* planRounds(seed) {
  const random = seeded(`${seed} faults`);
  const kills = Object.fromEntries(MORTAL.map((tier) => [tier, 0]));
  const aim = (card) => {
    const tier = card.tiers && random.pick(card.tiers);
    return {
      ...(KILLS.includes(card) && kills[tier] === MAX_KILLS ? RESTART : card),
      card,
      tier,
      replica: tier && random.between(0, REPLICAS[tier] - 1),
      afterMs: random.between(0, 700),
      lastsMs: random.pick([200, 700, 1500, 2500, 4000]),
      strength: random.between(1, 6),
    };
  };
  const deck = [];
  for (let count = 0; ; count++) {
    const playable = FAULTS.filter(({ endsRegistry }) => !endsRegistry || count < ROUNDS_THAT_END_REGISTRIES);
    if (deck.length < FAULTS_IN_A_ROUND) {
      deck.push(...random.shuffled(playable));
    }
    const round = new Map();
    for (const fault of deck.map(aim)) {
      if (round.size === FAULTS_IN_A_ROUND || round.has(fault.claims(fault))) {
        continue;
      }
      round.set(fault.claims(fault), fault);
      deck.splice(deck.indexOf(fault.card), 1);
      if (fault.kind === RESTART.kind) {
        kills[fault.tier] = 0;
      } else if (KILLS.includes(fault.card)) {
        kills[fault.tier]++;
      }
    }
    yield [...round.values()];
  }
}

/** Resolves when every fault has been lifted. Bringing back what has ended is meshctl's job. */
export async function inflict(rig, round) {
  await Promise.all(
    round.map(async (fault) => {
      const agent = rig.replicas(fault.tier)[fault.replica];
      await delay(fault.afterMs);
      await fault.inflict({ rig, agent }, fault);
    }),
  );
}

export function describe({ kind, tier, replica, afterMs, lastsMs }) {
  const lasts = /link|freeze/.test(kind) ? ` for ${lastsMs} ms` : "";
  return `${kind}${tier ? ` (${tier} ${replica})` : ""} after ${afterMs} ms${lasts}`;
}
