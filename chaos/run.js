// Puts meshes through faults under load, and exits 1 if a promise is broken. See docs/faults.md.
import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { cleanUp } from "../bench/harness.js";
import { report } from "./report.js";
import { runTrial } from "./trial.js";

const USAGE = "Usage: npm run chaos -- [--seed TEXT] [--seconds 60] [--only plain|tls] [--verbose]";
const MODES = ["plain", "tls"];

function readOptions() {
  const text = { type: "string" };
  const { values } = parseArgs({ options: { seed: text, seconds: text, only: text, verbose: { type: "boolean" } } });
  const { seed = String(randomInt(1e6)), seconds = "60", only, verbose } = values;
  if (!(Number(seconds) > 0)) {
    throw new Error("--seconds must be a positive number.");
  }
  if (only !== undefined && !MODES.includes(only)) {
    throw new Error("--only must be plain or tls.");
  }
  if (process.platform !== "linux") {
    throw new Error("This needs Linux, for /proc and the address 127.0.0.2.");
  }
  return { seed, seconds: Number(seconds), modes: only ? [only] : MODES, verbose };
}

async function main({ seed, seconds, modes, verbose }) {
  console.log(`Seed ${seed}: ${seconds} s of faults, ${modes.join(" and ")}`);
  const outcomes = await Promise.allSettled(
    modes.map((mode) => {
      const log = (text) => verbose && console.error(`${new Date().toISOString()} ${mode}: ${text}`);
      return runTrial({ seed: `${seed} ${mode}`, seconds, tls: mode === "tls", log });
    }),
  );
  for (const [n, { value, reason }] of outcomes.entries()) {
    if (value) {
      report(modes[n], value);
    } else {
      console.error(`\n${modes[n]}: the run broke off.`, reason);
    }
  }
  if (outcomes.every(({ value }) => value?.violations.length === 0)) {
    return;
  }
  console.log(`\nFor the same faults again: npm run chaos -- --seed ${seed} --seconds ${seconds} --verbose`);
  process.exitCode = 1;
}

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => cleanUp().then(() => process.exit(1)));
}
try {
  await main(readOptions());
} catch ({ message }) {
  console.error(`${message}\n${USAGE}`);
  process.exitCode = 2;
} finally {
  await cleanUp();
}
