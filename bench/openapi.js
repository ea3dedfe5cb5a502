import { peers } from "../test/interop/peers.js";
import { agentPath, heading, median, megabytes, newMesh, row, verdict } from "./harness.js";

const ROUNDS = 5;
const CHOICES = [
  { label: "--tag issues", flags: ["--tag", "issues"], atMost: 5 },
  { label: "--tag repos", flags: ["--tag", "repos"], atMost: 5 },
  { label: "every operation", flags: [] },
];

/** From the command until the operations can be called, with a registry that is already up. Nothing is sent to GitHub. */
export default async function openapi() {
  const { meshctl, pid } = await newMesh();
  meshctl("start", agentPath("adder.ts"), "-d");
  heading("`meshctl start --openapi` with GitHub's description");
  for (const { label, flags, atMost } of CHOICES) {
    const times = [];
    let memory = 0;
    for (let round = 0; round < ROUNDS; round++) {
      const started = performance.now();
      meshctl("start", "--openapi", peers.githubDescription, ...flags, "--agent-name", "github", "-d");
      times.push((performance.now() - started) / 1000);
      memory = megabytes(pid("github"));
      meshctl("stop", "github");
    }
    if (atMost) {
      verdict(label, median(times), "s", { atMost });
    } else {
      row(label, median(times), "s");
    }
    row("  its process", memory, "MB");
  }
}
