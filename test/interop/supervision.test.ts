import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { agentFile, workspace } from "../support/cli.js";

it("a restart waits for the old process to end, and a stop is not taken for a crash", async () => {
  const slowToEnd = `import { appendFileSync } from "node:fs";
    appendFileSync("life.txt", "start ");
    process.on("exit", () => appendFileSync("life.txt", "end "));
    process.on("SIGTERM", () => setTimeout(() => process.exit(1), 1000));
    ${agentFile("a")}`;
  // The second agent keeps the supervisor running, and its restart outlasts the pause before a respawn.
  const cli = await workspace({ "a.ts": slowToEnd, "b.ts": agentFile("b") });
  await cli.run("start", "a.ts", "b.ts", "-d");
  await cli.run("restart", "a", "--stop-first");
  await cli.run("stop", "a");
  await cli.run("restart", "b");
  expect(readFileSync(join(cli.cwd, "life.txt"), "utf8")).toBe("start end start end ");
  expect(readFileSync(join(cli.home, "logs/a.log"), "utf8")).not.toContain("restarting in");
});

it("an agent that is waiting for the registry to return still obeys a stop signal", async () => {
  const cli = await workspace({
    "a.ts": agentFile({ source: '{ name: "a", onShutdown: () => console.log("cleaned up") }' }),
  });
  const log = () => readFileSync(join(cli.home, "logs/a.log"), "utf8");
  await cli.run("start", "a.ts", "-d");
  await cli.run("stop", "--registry");
  await expect.poll(log).toContain("will try again");
  await cli.run("stop", "a");
  expect(log()).toContain("cleaned up");
});
