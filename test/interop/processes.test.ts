// These need only Node, but each takes seconds.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, it, onTestFinished } from "vitest";
import { freePort } from "../support/basics.js";
import { agentFile, alive, says, workspace } from "../support/cli.js";

describe("supervision", () => {
  it("restarts a crashed agent, and gives up on a crash loop with the reason", async () => {
    const source = `import { existsSync } from "node:fs";\nif (existsSync("broken")) throw new Error("lost my key");\n${says("a", "process.pid")}`;
    const cli = await workspace({ "a.ts": source });
    await cli.run("start", "a.ts", "-d");
    const [first] = cli.pids("a");
    process.kill(first, "SIGKILL");
    await expect.poll(async () => (await cli.spawn(["call", "a"])).stdout).toMatch(new RegExp(`"(?!${first})\\d+"`));

    cli.write({ broken: "" });
    process.kill(cli.pids("a")[0], "SIGKILL");
    await expect.poll(() => cli.record("a").state, { timeout: 40_000 }).toBe("failed");
    expect(await cli.fail("status", "a")).toMatch(/crashed 5 times in a row.*lost my key/);
    expect((await cli.run("logs", "a")).stdout).toMatch(/was ended by SIGKILL; restarting in[\s\S]*giving up/);
  });

  it("prefixes logs in the foreground, survives a syntax error in watch mode, and cleans up on Ctrl-C", async () => {
    const cli = await workspace({ "a.ts": `console.log("hello");\n${says("a", '"one"')}` });
    const start = cli.background("start", "a.ts", "--watch");
    await expect.poll(() => start.output).toMatch(/^a \| hello$[\s\S]*Started a-/m);

    cli.write({ "a.ts": "const = ;" });
    await expect.poll(() => start.output).toMatch(/SyntaxError[\s\S]*waiting for a change/);
    cli.write({ "a.ts": says("a", '"two"') });
    await expect.poll(async () => (await cli.spawn(["call", "a"])).stdout).toContain("two");

    const pids = [...cli.pids("a"), ...cli.pids("registry")];
    start.child.kill("SIGINT");
    expect((await start.child).exitCode).toBe(0);
    expect(pids.map(alive)).toEqual([false, false]);
  });

  it("keeps a fixed port across a restart, and the old process if the new cannot start", async () => {
    const port = await freePort();
    const source = (value) =>
      agentFile({ source: `{ name: "a", httpPort: ${port} }` }, `{ name: "a", execute: () => "${value}" }`);
    const cli = await workspace({ "a.ts": source("one") });
    await cli.run("start", "a.ts", "-d");
    cli.write({ "a.ts": source("two") });
    await cli.run("restart", "a");
    expect(await cli.healthy()).toMatchObject([{ endpoint: `http://127.0.0.1:${port}` }]);
    cli.write({ "a.ts": "const = ;" });
    expect(await cli.fail("restart", "a")).toContain("SyntaxError");
    expect(await cli.call("a")).toBe("two");
  });
});

describe("stop", () => {
  const withChild = `import { spawn } from "node:child_process";
    const child = spawn("sh", ["-c", "trap '' TERM; while :; do sleep 1; done"], { stdio: "inherit" });
    ${says("a", "child.pid")}`;

  it("ends the whole process group, by force if need be", async () => {
    const cli = await workspace({ "a.ts": withChild });
    await cli.run("start", "a.ts", "-d");
    const pids = [
      Number(await cli.call("a")),
      ...cli.pids("a"),
      ...cli.pids("registry"),
      cli.record("a").supervisor.process.pid,
    ];
    await cli.run("stop", "--timeout", "1");
    expect(pids.map(alive)).toEqual([false, false, false, false]);
  });

  it("ends what a dead supervisor and a dead agent left behind", async () => {
    const cli = await workspace({ "a.ts": withChild });
    await cli.run("start", "a.ts", "-d");
    const child = Number(await cli.call("a"));
    for (const pid of [cli.record("a").supervisor.process.pid, ...cli.pids("a")]) {
      process.kill(pid, "SIGKILL");
    }
    await cli.run("stop", "a", "--timeout", "0.2");
    expect(alive(child)).toBe(false);
  });

  it("spares a stranger that has a saved pid, and does not take it for the agent", async () => {
    const cli = await workspace({ "a.ts": says("a", "1") });
    await cli.run("start", "a.ts", "-d");
    const record = cli.record("a");
    await cli.run("stop");
    const stranger = execa("sleep", ["60"], { detached: true, reject: false });
    onTestFinished(() => void stranger.kill());
    const reused = { ...record.processes[0], pid: stranger.pid };
    const stale = { ...record, processes: [reused], supervisor: { ...record.supervisor, process: reused } };
    const plant = () => writeFileSync(join(cli.home, "pids/a.json"), JSON.stringify(stale));
    plant();
    expect((await cli.run("stop")).stderr).toContain("Nothing was running");
    plant();
    await cli.run("start", "a.ts", "-d");
    expect(alive(stranger.pid)).toBe(true);
  });

  it("keeps a shared registry until its last user stops, and one that was asked for until it is named", async () => {
    const cli = await workspace({ "a.ts": says("a", "1"), "b.ts": says("b", "2") });
    await cli.run("start", "a.ts", "-d");
    await cli.run("start", "b.ts", "-d");
    expect((await cli.run("stop", "a")).stderr).toBe("Stopped a");
    expect(await cli.fail("stop", "bb")).toContain('Did you mean "b"?');
    expect((await cli.run("stop", "b")).stderr).toBe("Stopped b, registry");

    await cli.run("start", "--registry-only", "-d");
    await cli.run("start", "a.ts", "-d");
    expect((await cli.run("stop", "a")).stderr).toBe("Stopped a");
    expect((await cli.run("stop", "--clean")).stderr).toBe("Stopped registry");
    expect(readdirSync(cli.home)).toEqual([]);
  });
});

it("follows a log across a restart and rotation, and keeps the earlier ones", async () => {
  const shout =
    '{ name: "flood", execute() { for (let n = 0; n < 200; n++) console.log("x".repeat(60_000)); console.log("after the flood"); } }';
  const cli = await workspace({ "a.ts": `console.log("run", process.pid);\n${agentFile("a", shout)}` });
  await cli.run("start", "a.ts", "-d");
  const [first] = cli.pids("a");
  const logs = cli.background("logs", "a", "-f");
  await expect.poll(() => logs.output).toContain(`run ${first}`);
  await cli.run("restart", "a");
  await expect.poll(() => logs.output).toContain(`run ${cli.pids("a")[0]}`);
  expect((await cli.run("logs", "a", "-p", "1", "--timestamps")).stdout).toMatch(new RegExp(`^20\\S+Z run ${first}`));

  await cli.call("flood");
  await expect.poll(() => logs.output.includes("after the flood")).toBe(true);
  expect(
    logs.output
      .replace(/[^x\n]/g, "")
      .match(/x{100,}/g)
      .join(""),
  ).toHaveLength(200 * 60_000);
  expect(existsSync(join(cli.home, "logs/a.2.log"))).toBe(true);
  expect(readFileSync(join(cli.home, "logs/a.log")).length).toBeLessThan(5_000_000);
  expect((await cli.run("logs", "a", "-n", "1")).stdout).toBe("after the flood");
  expect((await cli.run("logs", "a", "--until", "1h")).stdout).toBe("");
  expect((await cli.json("logs", "--list")).map(({ name }) => name)).toEqual(["a", "registry"]);
});
