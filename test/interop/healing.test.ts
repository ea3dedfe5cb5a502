import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { agentFile, alive, says, workspace } from "../support/cli.js";
import { consumerIn, steadyLoad } from "../support/load.js";

async function killSupervisor(cli, name) {
  const { pid } = cli.record(name).supervisor.process;
  process.kill(pid, "SIGKILL");
  await expect.poll(() => alive(pid)).toBe(false);
}

describe("when a supervisor is killed", () => {
  const talking = says("w", `(console.log("served"), process.env.SECRET)`);

  it("list and doctor say so, and the next command takes all its agents over with their variables", async () => {
    const cli = await workspace({ "w.ts": talking, "v.ts": says("v", "1") });
    await cli.run("start", "w.ts", "v.ts", "--replicas", "2", "--env", "SECRET=hunter2", "-d");
    const { keyFolder } = cli.record("w");
    const [orphans, siblings] = [cli.pids("w"), cli.pids("v")];
    const w = await consumerIn(cli, "w");
    const load = steadyLoad(() => w({}));
    await killSupervisor(cli, "w");
    expect((await cli.run("list")).stderr).toContain("w (running): its supervisor has died");
    expect((await cli.spawn(["doctor"])).all).toContain("`meshctl restart w` takes it over");
    expect(readFileSync(join(cli.home, "pids/w.json"), "utf8")).not.toContain("hunter2");

    expect((await cli.run("restart", "w")).stderr).toContain("a new one has taken over");
    expect(orphans.filter(alive)).toEqual([]);
    expect((await cli.run("list")).stderr).toBe("");
    await expect.poll(async () => (await cli.run("logs", "w")).stdout).toContain("served");
    await load.stop();
    expect(load.errors).toEqual([]);
    expect(new Set(load.answers)).toEqual(new Set(["hunter2"]));

    // The other agent was not restarted, but it is looked after again.
    expect(cli.pids("v")).toEqual(siblings);
    process.kill(siblings[0], "SIGKILL");
    await expect.poll(() => cli.pids("v").filter(alive)).toEqual([siblings[1], expect.any(Number)]);
    const all = [...cli.pids("w"), ...cli.pids("v"), cli.record("w").supervisor.process.pid];
    await cli.run("stop");
    expect(all.filter(alive)).toEqual([]);
    expect(existsSync(keyFolder)).toBe(false);
  });

  it("start replaces its agents, and leaves them running if the new version cannot start", async () => {
    const cli = await workspace({ "w.ts": says("w", "'old'") });
    await cli.run("start", "w.ts", "-d");
    const [orphan] = cli.pids("w");
    await killSupervisor(cli, "w");
    // As after a supervisor of 0.1.0, which saved no plan.
    rmSync(cli.record("w").keyFolder, { recursive: true });
    expect(await cli.fail("scale", "w", "2")).toContain("meshctl start");

    cli.write({ "w.ts": `${says("w", "1")} throw new Error("bad deploy");` });
    expect(await cli.fail("start", "w.ts", "-d")).toContain("bad deploy");
    expect(await cli.call("w")).toBe("old");
    cli.write({ "w.ts": says("w", "'new'") });
    await cli.run("start", "w.ts", "-d");
    expect(alive(orphan)).toBe(false);
    expect(await cli.call("w")).toBe("new");
  });
});

it("an agent that has run well is retried slowly through an outage, and comes back by itself", async () => {
  const cli = await workspace({
    "w.ts": `import { existsSync } from "node:fs";
      if (existsSync("outage")) throw new Error("the database is down");
      ${says("w", "process.uptime()")}`,
  });
  await cli.run("start", "w.ts", "-d");
  await expect.poll(async () => Number(await cli.call("w")), { interval: 2000, timeout: 30_000 }).toBeGreaterThan(10);
  cli.write({ outage: "" });
  process.kill(cli.pids("w")[0], "SIGKILL");
  await expect.poll(() => cli.record("w").state, { timeout: 60_000 }).toBe("waiting");
  expect((await cli.run("list")).stderr).toMatch(/crashed \d times in a row.*database is down.*tried again/);

  rmSync(join(cli.cwd, "outage"));
  await expect.poll(() => cli.record("w").state, { timeout: 60_000 }).toBe("running");
  expect((await cli.run("list")).stderr).toBe("");
  expect(Number(await cli.call("w"))).toBeGreaterThan(0);
});

it.each([
  ["an agent", ["v.ts"], ["v"]],
  ["a registry", ["--registry-only"], []],
])("%s that is started during a stop has a working mesh afterwards", async (_title, args, names) => {
  const lingers = `{ name: "w", shutdownTimeout: 60, onShutdown: async () => {
    writeFileSync("stopping", "");
    while (!existsSync("go")) await new Promise((resolve) => setTimeout(resolve, 20));
  } }`;
  const cli = await workspace({
    "w.ts": `import { existsSync, writeFileSync } from "node:fs";\n${agentFile({ source: lingers })}`,
    "v.ts": says("v", "1"),
  });
  await cli.run("start", "w.ts", "-d");
  const stop = cli.run("stop", "--timeout", "60");
  await expect.poll(() => existsSync(join(cli.cwd, "stopping"))).toBe(true);
  expect(await cli.fail("start", "w.ts", "-d")).toContain("w is already running");
  await cli.run("start", ...args, "-d");
  cli.write({ go: "" });
  expect((await stop).stderr).toContain("The registry is left running");
  expect((await cli.healthy()).map(({ name }) => name)).toEqual(names);
});

it("output in the foreground is bounded when nobody reads it, and does not keep the command from ending", async () => {
  const flood = `async () => {
    const lines = ("x".repeat(199) + "\\n").repeat(500);
    for (let count = 0; count < 150; count++) await new Promise((resolve) => process.stdout.write(lines, resolve));
  }`;
  const cli = await workspace({ "w.ts": agentFile("w", `{ name: "flood", execute: ${flood} }`) });
  const child = cli.spawn(["start", "w.ts"], { buffer: false, all: false });
  const exited = new Promise((resolve) => child.once("exit", resolve));
  let output = "";
  child.stdout.on("data", (chunk) => {
    output += chunk;
  });
  await expect.poll(() => output).toContain("joined the mesh");

  child.stdout.pause();
  await cli.call("flood");
  child.stdout.resume();
  await expect.poll(() => output.slice(-200_000)).toMatch(/left out \d+ lines, because this output was not read/);
  // Of 15 MB.
  expect(output.length).toBeLessThan(4_000_000);

  child.stdout.pause();
  await cli.call("flood");
  child.kill("SIGTERM");
  expect(await exited).toBe(0);
});
