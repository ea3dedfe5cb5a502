import { heading, median } from "../bench/harness.js";

const SHOWN_VIOLATIONS = 3;

const line = (label, text) => console.log(`  ${label.padEnd(36)}${text}`);
const count = (label, number) => line(label, number.toLocaleString("en").padStart(9));
const seconds = (milliseconds) => `${(milliseconds / 1000).toFixed(1)} s`;
const megabytes = (bytes) => (bytes / 2 ** 20).toFixed(1);

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    groups.get(keyOf(item))?.push(item) ?? groups.set(keyOf(item), [item]);
  }
  return [...groups].sort(([a], [b]) => a.localeCompare(b));
}

export function report(title, trial) {
  const { calls, faults, recoveries, worst, violations, evidence } = trial;
  const total = Object.values(calls).reduce((sum, each) => sum + each, 0);
  heading(`${title}: ${total.toLocaleString("en")} calls in ${Math.round(trial.seconds)} s`);
  for (const [outcome, number] of Object.entries(calls).sort(([, a], [, b]) => b - a)) {
    count(outcome, number);
  }

  heading(`${title}: ${faults.length} faults in ${recoveries.length} rounds`);
  for (const [kind, { length }] of groupBy(faults, ({ kind }) => kind)) {
    count(kind, length);
  }
  line("recovery after a round", `median ${seconds(median(recoveries))}, longest ${seconds(Math.max(...recoveries))}`);
  line("past a deadline, at most", `${worst.lateMs} ms running, ${worst.stallMs} ms stalled or frozen`);

  heading(`${title}: processes that lived for half the run or more, at their first, middle and last sample`);
  for (const [{ name }, samples] of trial.samples) {
    const chosen = [samples[0], samples[Math.floor(samples.length / 2)], samples.at(-1)];
    if (chosen[2].atSeconds - chosen[0].atSeconds < trial.seconds / 2) {
      continue;
    }
    const course = (key, format = String) => chosen.map((sample) => format(sample[key])).join(" → ");
    const heap = samples[0].heap === undefined ? "" : `, heap ${course("heap", megabytes)} MiB`;
    console.log(`  ${name.padEnd(12)}handles ${course("handles")}, resident ${course("memory", megabytes)} MiB${heap}`);
  }

  heading(`${title}: ${violations.length === 0 ? "every invariant held" : `VIOLATIONS; the logs are in ${evidence}`}`);
  for (const [invariant, found] of groupBy(violations, ({ invariant }) => invariant)) {
    count(invariant, found.length);
    for (const { detail } of found.slice(0, SHOWN_VIOLATIONS)) {
      console.log(`    ${detail}`);
    }
  }
}
