import { cpSync, createReadStream, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { Audit, crashes, leftovers, listingProblem, wiringProblem } from "./checks.js";
import { describe, inflict, planRounds } from "./faults.js";
import { Rig } from "./rig.js";

const POLL_MS = 100;
/** The longest waits of the product: 30 s for a silent watch stream or a held wiring, then 10 s for a breaker. */
const CONVERGE_MS = 45_000;
const SAMPLE_MS = 10_000;

/** Puts one mesh through rounds of faults, and resolves to what was observed. */
export async function runTrial({ seed, seconds, tls, multiplex, log }) {
  const rig = new Rig(tls, multiplex);
  await rig.start();
  const [driver] = rig.replicas("driver");
  await driver.ask("startLoad", seed);

  const trial = { faults: [], recoveries: [], samples: new Map(), violations: [] };
  const began = performance.now();
  let sampledAt = began;
  for (const round of planRounds(seed)) {
    log(round.map(describe).join("; "));
    trial.faults.push(...round);
    void driver.ask("setCalm", false);
    await inflict(rig, round).catch(({ message }) => trial.violations.push({ invariant: "wiring", detail: message }));

    void driver.ask("setCalm", true);
    const lifted = performance.now();
    const problem = await converge(rig);
    const now = performance.now();
    trial.recoveries.push(now - lifted);
    log(`converged in ${Math.round(now - lifted)} ms`);
    if (problem) {
      trial.violations.push({ invariant: "wiring", detail: problem });
    }
    trial.violations.push(...crashes(rig.processes));
    if (trial.violations.length > 0) {
      break;
    }

    const over = now - began >= seconds * 1000;
    if (over || trial.samples.size === 0 || now - sampledAt >= SAMPLE_MS) {
      await sample(rig, trial.samples, (now - began) / 1000);
      sampledAt = now;
    }
    if (over) {
      break;
    }
  }
  trial.seconds = (performance.now() - began) / 1000;

  if (!(await eventually(driver.ask("stopLoad")))) {
    trial.violations.push({ invariant: "deadline", detail: "a call never ended" });
  }
  // Even a frozen agent must go.
  rig.replicas("middle")[0]?.process.signal("SIGSTOP");
  await rig
    .meshctl("stop")
    .catch(({ message }) => trial.violations.push({ invariant: "no process left", detail: message }));
  trial.violations.push(...leftovers(rig.processes));

  const audit = new Audit();
  for await (const line of createInterface({ input: createReadStream(rig.journal) })) {
    audit.add(JSON.parse(line));
  }
  const violations = trial.violations.concat(audit.violations);
  return { ...trial, ...audit, violations, evidence: violations.length > 0 ? keepEvidence(rig) : undefined };
}

/** Resolves to what is still wrong at the end of the wait. It counts polls, so a stalled machine uses none of it up. */
async function patiently(findProblem) {
  for (let polls = 0; ; polls++) {
    const problem = await findProblem();
    if (!problem || polls === CONVERGE_MS / POLL_MS) {
      return problem;
    }
    await delay(POLL_MS);
  }
}

async function eventually(work) {
  const done = work.then(() => true);
  return !(await patiently(async () => !(await Promise.race([done, delay(0)]))));
}

async function converge(rig) {
  if (!(await eventually(Promise.all(rig.agents.map(({ ask }) => ask("forgetCallers")))))) {
    return "an agent hangs";
  }
  return patiently(async () => {
    const { agents, registry } = rig;
    if (registry.doomed || !registry.running) {
      return "the registry is not back";
    }
    const views = await Promise.all(agents.map(({ ask }) => ask("wiring")));
    if (agents.some(({ process }, n) => process.doomed || !views[n])) {
      return "an agent is still ending";
    }
    return (
      wiringProblem(agents.map((agent, n) => ({ ...agent, ...views[n] }))) ??
      rig.meshctl("list", "--json").then(
        (text) => listingProblem(agents, JSON.parse(text).agents),
        ({ message }) => message,
      )
    );
  });
}

/** Taken while the mesh is calm. Only agents can be asked for their heap. */
async function sample(rig, samples, atSeconds) {
  for (const process of rig.processes.filter(({ running, doomed }) => running && !doomed)) {
    const heap = await rig.agents.find((agent) => agent.process === process)?.ask("heap");
    samples.set(process, [...(samples.get(process) ?? []), { atSeconds, heap, ...process.usage }]);
  }
}

function keepEvidence({ home, journal }) {
  const folder = mkdtempSync(join(tmpdir(), "meshctl-chaos-"));
  cpSync(join(home, "logs"), folder, { recursive: true });
  cpSync(journal, join(folder, "journal.jsonl"));
  return folder;
}
