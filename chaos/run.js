// Puts meshes through faults under load, and exits 1 if a promise is broken. See docs/faults.md.
import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { cleanUp } from "../bench/harness.js";
import { report } from "./report.js";
import { runTrial } from "./trial.js";

const USAGE =
  "Usage: npm run chaos -- [--seed TEXT] [--seconds 60] [--only plain|tls] [--transport multiplexed|http] [--verbose]";
const MODES = ["plain", "tls"];
const TRANSPORTS = ["multiplexed", "http"];

function readOptions() {
  const text = { type: "string" };
  const options = { seed: text, seconds: text, only: text, transport: text, verbose: { type: "boolean" } };
  const { values } = parseArgs({ options });
  const { seed = String(randomInt(1e6)), seconds = "60", only, transport, verbose } = values;
  if (!(Number(seconds) > 0)) {
    throw new Error("--seconds must be a positive number.");
  }
  if (only !== undefined && !MODES.includes(only)) {
    throw new Error("--only must be plain or tls.");
  }
  if (transport !== undefined && !TRANSPORTS.includes(transport)) {
    throw new Error("--transport must be multiplexed or http.");
  }
  if (process.platform !== "linux") {
    throw new Error("This needs Linux, for /proc and the address 127.0.0.2.");
  }
  return {
    seed,
    seconds: Number(seconds),
    modes: only ? [only] : MODES,
    transports: transport ? [transport] : TRANSPORTS,
    verbose,
  };
}

async function runOver(transport, { seed, seconds, modes, verbose }) {
  console.log(`\nSeed ${seed}: ${seconds} s of faults, ${modes.join(" and ")}, ${transport}`);
  const outcomes = await Promise.allSettled(
    modes.map((mode) => {
      const log = (text) => verbose && console.error(`${new Date().toISOString()} ${mode}: ${text}`);
      return runTrial({
        seed: `${seed} ${mode}`,
        seconds,
        tls: mode === "tls",
        multiplex: transport === "multiplexed",
        log,
      });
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
  const again = `--seed ${seed} --seconds ${seconds} --transport ${transport} --verbose`;
  console.log(`\nFor the same faults again: npm run chaos -- ${again}`);
  process.exitCode = 1;
}

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => cleanUp().then(() => process.exit(1)));
}
try {
  const options = readOptions();
  for (const transport of options.transports) {
    await runOver(transport, options);
    await cleanUp();
  }
} catch ({ message }) {
  console.error(`${message}\n${USAGE}`);
  process.exitCode = 2;
} finally {
  await cleanUp();
}
