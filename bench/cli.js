import { execFileSync } from "node:child_process";
import { setTimeout as delay } from "node:timers/promises";
import { agentPath, BIN, heading, launch, median, megabytes, newMesh, row, verdict } from "./harness.js";

const ROUNDS = 21;
/** Long enough for a few heartbeats. */
const IDLE_MS = 12_000;

const COMMANDS = [
  { label: "node -e 0", args: ["-e", "0"], prints: "" },
  { label: "meshctl --version", args: [BIN, "--version"], prints: "meshctl version", atMost: 3 },
  { label: "meshctl list", args: [BIN, "list"], prints: "adder-", atMost: 3 },
  { label: "meshctl call", args: [BIN, "call", "add", '{"a":40,"b":2}'], prints: '"42"', atMost: 3 },
];

export default async function cli() {
  const { env, meshctl, pid } = await newMesh();
  meshctl("start", agentPath("adder.ts"), "-d");
  const busy = await newMesh();
  busy.meshctl("start", agentPath("adder.ts"), agentPath("driver.ts"), "-d");
  busy.meshctl("call", "drive", '{"inFlight":1,"seconds":1}');
  const bare = launch(process.execPath, ["-e", "setInterval(() => {}, 1000)"]);
  await delay(IDLE_MS);
  heading("Memory at rest");
  row("bare Node", megabytes(bare.pid), "MB");
  row("a TypeScript agent under `meshctl start`", megabytes(pid("adder")), "MB");
  row("agent ÷ bare Node", megabytes(pid("adder")) / megabytes(bare.pid), "×");
  row("one that has called another for a second", megabytes(busy.pid("driver")), "MB");
  verdict("that one ÷ bare Node", megabytes(busy.pid("driver")) / megabytes(bare.pid), "×", { atMost: 1.8 });

  const times = COMMANDS.map(() => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [n, { label, args, prints }] of COMMANDS.entries()) {
      const started = performance.now();
      const output = execFileSync(process.execPath, args, { env, encoding: "utf8" });
      times[n].push(performance.now() - started);
      if (!output.includes(prints)) {
        throw new Error(`${label} printed: ${output}`);
      }
    }
  }
  heading("Commands");
  for (const [n, { label, atMost }] of COMMANDS.entries()) {
    row(label, median(times[n]), "ms");
    if (atMost) {
      verdict("  ÷ node -e 0", median(times[n]) / median(times[0]), "×", { atMost });
    }
  }
}
