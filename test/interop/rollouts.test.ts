import { readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { freePort, tempFolder } from "../support/basics.js";
import { agentFile, alive, says, workspace } from "../support/cli.js";
import { consumerIn, steadyLoad } from "../support/load.js";

/** The agent `w`, whose tool gives this version, its pid and its REGION. */
const version = (label, { options = "", more = "" } = {}) =>
  agentFile(
    { source: `{ name: "w", ${options} }` },
    `{ name: "who", ${more} execute: async () => {
      await new Promise((resolve) => setTimeout(resolve, 2));
      return { version: ${label}, pid: process.pid, region: process.env.REGION };
    } }`,
  );
const BROKEN = `${agentFile("w")} throw new Error("bad deploy");`;

/** The next `count` answers under load. */
async function next(load, count) {
  const from = load.answers.length;
  await expect.poll(() => load.answers.length, { timeout: 60_000 }).toBeGreaterThanOrEqual(from + count);
  return load.answers.slice(from, from + count);
}
const distinct = (answers, field) => [...new Set(answers.map((answer) => answer[field]))].sort();
const healthy = async (cli) => (await cli.healthy()).filter(({ name }) => name === "w");
const plan = async (cli, ...flags) =>
  (await cli.json("start", "mesh.yaml", "--dry-run", ...flags)).map(({ name, action, reasons }) =>
    [name, action, ...reasons].join(" | "),
  );

it("scales, runs a canary, promotes it and reconciles a changed stack, with no failed call", async () => {
  const stack = (path, region, more) =>
    `agents:\n  - { path: ${path}, replicas: ${path === "v1.ts" ? 1 : 2}, env: { REGION: ${region} } }\n${more}`;
  const cli = await workspace({
    "v1.ts": version(1),
    "same.ts": says("same", "process.pid"),
    "gone.ts": says("gone", "1"),
    "added.ts": says("added", "'here'"),
    "mesh.yaml": stack("v1.ts", "eu", "  - same.ts\n  - gone.ts"),
  });
  await cli.run("start", "mesh.yaml", "-d");
  const untouched = cli.pids("same");
  const who = await consumerIn(cli, "who");
  const load = steadyLoad(() => who({}));

  await cli.run("scale", "w", "4");
  await expect.poll(async () => distinct(await next(load, 100), "pid")).toEqual(cli.pids("w").sort());
  expect(cli.pids("w")).toHaveLength(4);
  await cli.run("scale", "w", "2");
  expect(distinct(await next(load, 100), "pid")).toEqual(cli.pids("w").sort());
  expect(await healthy(cli)).toHaveLength(2);

  cli.write({ "v2.ts": version(2, { options: 'version: "2.0.0"' }) });
  await cli.run("start", "v2.ts", "--canary", "10");
  const sample = await next(load, 2000);
  const toCanary = sample.filter((answer) => answer.version === 2);
  expect(toCanary.length).toBeGreaterThanOrEqual(140);
  expect(toCanary.length).toBeLessThanOrEqual(260);
  expect(distinct(toCanary, "region")).toEqual(["eu"]);
  expect((await cli.run("canary", "w")).stdout).toMatch(/takes 10%.*stable +1\.0\.0 +2 +\d+.*canary +2\.0\.0 +1 +\d+/s);
  expect((await cli.run("list")).stdout).toContain("canary 10%");
  expect(await cli.fail("restart", "w")).toContain("w has a canary");
  expect((await plan(cli))[0]).toBe("w | scale | replicas 2 → 1");
  expect((await plan(cli, "--env", "X=1"))[0]).toBe("w | blocked | X changed | replicas 2 → 1");
  expect(await cli.fail("start", "mesh.yaml", "--env", "X=1")).toContain("cannot be replaced (X changed");

  await cli.run("canary", "w", "100");
  await next(load, 10);
  expect(distinct(await next(load, 100), "version")).toEqual([2]);
  await cli.run("canary", "w", "--promote");
  expect((await healthy(cli)).map(({ version, canary }) => ({ version, canary }))).toEqual(
    Array(2).fill({ version: "2.0.0" }),
  );
  expect(cli.pids("w")).toContain(toCanary[0].pid);

  cli.write({ "mesh.yaml": stack("v2.ts", "eu", "  - same.ts\n  - gone.ts") });
  expect(await plan(cli)).toEqual(["w | keep", "same | keep", "gone | keep"]);
  cli.write({ "mesh.yaml": stack("v2.ts", "us", "  - same.ts\n  - added.ts") });
  const before = cli.pids("w");
  expect(await plan(cli, "--remove-orphans")).toEqual([
    "w | replace | REGION changed",
    "same | keep",
    "added | start",
    "gone | remove | it is no longer in the stack",
  ]);
  expect(cli.pids("w")).toEqual(before);

  expect((await cli.run("start", "mesh.yaml", "-d")).stderr).toContain("--remove-orphans stops it");
  expect(distinct(await next(load, 100), "region")).toEqual(["us"]);
  expect(await cli.call("added")).toBe("here");
  expect(await cli.call("gone")).toBe("1");
  await cli.run("start", "mesh.yaml", "-d", "--remove-orphans");
  expect((await cli.healthy()).map(({ name }) => name).sort()).toEqual(["added", "load", "same", "w", "w"]);
  expect(cli.pids("same")).toEqual(untouched);
  await load.stop();
  expect(load.errors).toEqual([]);
});

describe("a canary", () => {
  it("that fails aborts itself, and one that is killed loses no idempotent call", async () => {
    const cli = await workspace({
      "v1.ts": version(1, { more: "idempotent: true," }),
      "bad.ts": version("missing.value"),
      "v2.ts": version(2, { more: "idempotent: true," }),
      "broken.ts": BROKEN,
    });
    expect(await cli.fail("start", "v2.ts", "--canary", "10")).toContain("nothing to run a canary beside");
    await cli.run("start", "v1.ts", "-d");
    const stable = cli.pids("w");
    const who = await consumerIn(cli, "who");
    const load = steadyLoad(() => who({}));

    expect(await cli.fail("start", "broken.ts", "--canary", "10")).toContain("bad deploy");
    await cli.run("start", "bad.ts", "--canary", "50", "--max-error-rate", "10%");
    await expect.poll(() => cli.record("w").canaryAborted).toContain("the limit is 10%");
    await expect.poll(() => cli.record("w").canaryPids).toBeUndefined();
    expect(cli.pids("w")).toEqual(stable);
    expect(await cli.fail("canary", "w")).toMatch(/w has no canary\. Its last one was aborted: \d+ of its last/);
    expect(new Set(load.errors.splice(0))).toEqual(new Set([expect.stringContaining("missing is not defined")]));

    await cli.run("start", "v2.ts", "--canary", "10");
    await cli.run("canary", "w", "100");
    const [killed] = cli.record("w").canaryPids;
    process.kill(killed, "SIGKILL");
    // Its successor has the share that was set last.
    await expect.poll(async () => (await healthy(cli)).find(({ canary }) => canary) && !alive(killed)).toBe(true);
    await expect.poll(async () => distinct(await next(load, 100), "version")).toEqual([2]);
    await cli.run("canary", "w", "--abort");
    expect(distinct(await next(load, 100), "version")).toEqual([1]);
    expect(cli.pids("w")).toEqual(stable);
    await load.stop();
    expect(load.errors).toEqual([]);
  });

  it("gets the agent's fixed port when it is promoted", async () => {
    const options = `httpPort: ${await freePort()}`;
    const cli = await workspace({ "v1.ts": version(1, { options }), "v2.ts": version(2, { options }) });
    await cli.run("start", "v1.ts", "-d", "--tls-auto");
    const endpoints = async () => (await cli.json("list")).agents.map(({ endpoint }) => endpoint);
    const before = await endpoints();
    await cli.run("start", "v2.ts", "--canary", "100");
    expect(JSON.parse(await cli.call("who")).version).toBe(2);
    await cli.run("canary", "w", "--promote");
    expect(await endpoints()).toEqual(before);
    expect(JSON.parse(await cli.call("who")).version).toBe(2);
  });

  it("in a container is steered through the registry", async () => {
    const cli = await workspace({ "v1.ts": version(1), "v2.ts": version(2) });
    await cli.run("start", "v1.ts", "-d");
    cli.spawn(["run", "v2.ts"], { env: { MCP_MESH_CANARY: "0" } });
    await expect.poll(() => healthy(cli)).toHaveLength(2);
    const answering = async () => JSON.parse(await cli.call("who")).version;
    expect(await answering()).toBe(1);
    await cli.run("canary", "w", "--promote");
    expect(await answering()).toBe(2);
    await cli.run("canary", "w", "--abort");
    expect(await answering()).toBe(1);
    expect(await cli.json("canary", "w")).toMatchObject({ aborted: "it was told to", canary: { calls: 1 } });
  });
});

describe("restart", () => {
  it.each([
    ["a free port", async () => ""],
    ["a fixed port", async () => `httpPort: ${await freePort()}`],
  ])("never has fewer healthy replicas than it found, with one of three down and %s", async (_title, optionsOf) => {
    const good = version(1, { options: await optionsOf() });
    const quit = `agent.addTool({ name: "quit", execute: () => void setTimeout(() => agent.stop().then(() => process.exit(0))) });`;
    const cli = await workspace({ "w.ts": good + quit });
    await cli.run("start", "w.ts", "--replicas", "3", "-d");
    await cli.call("quit");
    await expect.poll(() => cli.pids("w")).toHaveLength(2);
    const who = await consumerIn(cli, "who");
    const load = steadyLoad(() => who({}));
    const counts = steadyLoad(async () => (await healthy(cli)).length);

    const survivors = cli.pids("w");
    const diesSoon = version(1, { options: "onReady: () => void setTimeout(() => process.exit(3), 20)" }).replace(
      '"who"',
      '"other"',
    );
    for (const [source, message] of [
      [BROKEN, "bad deploy"],
      [diesSoon, "exited with status 3"],
    ]) {
      cli.write({ "w.ts": source });
      expect(await cli.fail("restart", "w")).toContain(message);
      expect(survivors.filter(alive)).toEqual(survivors);
    }
    cli.write({ "w.ts": good });
    await cli.run("restart", "w");
    expect(survivors.filter(alive)).toEqual([]);
    expect(await healthy(cli)).toHaveLength(3);
    await Promise.all([load.stop(), counts.stop()]);
    expect(Math.min(...counts.answers)).toBe(2);
    expect(load.errors).toEqual([]);
  });

  it("says when it has cut calls short, and reads env files again only when told to", async () => {
    const slow = `agent.addTool({ name: "slow", execute: () => new Promise((resolve) => {
      console.log("slow began");
      setTimeout(resolve, 100_000);
    }) });`;
    const cli = await workspace({
      "w.ts": version(1, { options: "shutdownTimeout: 0.5" }) + slow,
      "sub/vars.env": "REGION=eu",
    });
    await cli.spawn(["start", "../w.ts", "--env-file", "vars.env", "--tls-auto", "-d"], { cwd: join(cli.cwd, "sub") });
    const region = async () => JSON.parse(await cli.call("who")).region;
    cli.write({ "sub/vars.env": "REGION=us" });

    const cut = cli.spawn(["call", "slow"]);
    await expect.poll(() => readFileSync(join(cli.home, "logs/w.log"), "utf8")).toContain("slow began");
    const { stderr } = await cli.run("restart", "w");
    expect(stderr).toContain("w cut 1 call short");
    expect(stderr).not.toContain("killed");
    expect((await cut).exitCode).toBe(1);
    expect(await region()).toBe("eu");

    expect((await cli.run("restart", "w", "--reload-env")).stderr).toBe("Restarted w");
    expect(await region()).toBe("us");
    cli.write({ "sub/vars.env": "not a variable" });
    expect(await cli.fail("restart", "w", "--reload-env")).toContain("vars.env");
    expect(await region()).toBe("us");
  });
});

it("a stack's agent is replaced when a file that it uses changes, and is left alone when nothing has", async () => {
  const files = {
    "mesh.yaml": `env: { TOKEN: "\${TOKEN}" }\nagents: [a.ts, b.ts]`,
    "lib.ts": "export const value = 1;",
    "a.ts": `import { value } from "./lib.js";\n${says("a", "value")}`,
    "b.ts": says("b", "2"),
  };
  const cli = await workspace(files, { env: { TOKEN: "first-secret" } });
  await cli.run("start", "mesh.yaml", "-d", "--tls-auto");
  const b = cli.pids("b");

  // Neither a new time on the same text nor another terminal's variables are a change.
  cli.write(files);
  const again = await cli.spawn(["start", "mesh.yaml"], { env: { TERM: "other" } });
  expect(again.stderr).toMatch(/^a is up to date\nb is up to date/);
  const rotated = await cli.spawn(["start", "mesh.yaml", "--dry-run"], { env: { TOKEN: "second-secret" } });
  expect(rotated.stdout).toMatch(/a +replace +TOKEN changed/);
  expect(rotated.all).not.toContain("secret");

  cli.write({ "lib.ts": "export const value = (;" });
  expect(await cli.fail("start", "mesh.yaml", "-d")).toContain("lib.ts");
  expect(await cli.call("a")).toBe("1");
  cli.write({
    "lib.ts": "export const value = 3;",
    "mesh.yaml": files["mesh.yaml"].replace("b.ts", "{ path: b.ts, replicas: 2 }"),
  });
  expect(await plan(cli)).toEqual(["a | replace | lib.ts changed", "b | scale | replicas 1 → 2"]);
  await cli.run("start", "mesh.yaml", "-d");
  expect(await cli.call("a")).toBe("3");
  expect(cli.pids("b")).toEqual([...b, expect.any(Number)]);
  expect(await plan(cli)).toEqual(["a | keep", "b | keep"]);

  cli.write({ "bad.ts": BROKEN, "mesh.yaml": "agents: [a.ts, b.ts, bad.ts]", "other.yaml": "agents: [a.ts]" });
  expect(await cli.fail("start", "mesh.yaml", "-d")).toContain("bad deploy");
  expect(await cli.fail("start", "other.yaml", "-d")).toContain("a is already running, as part of");
  expect((await cli.json("list")).agents.map(({ name }) => name)).toEqual(["a", "b", "b"]);
  expect(await cli.fail("scale", "a", "0")).toContain("meshctl stop a");
});

it("a stack behind a link is the same stack, and is replaced when the link leads to a new release", async () => {
  const release = (value) => tempFolder({ "mesh.yaml": "agents: [a.ts]", "a.ts": says("a", value) });
  const [first, second] = [release("1"), release("2")];
  const cli = await workspace();
  const current = join(cli.cwd, "current");
  symlinkSync(first, current);
  await cli.run("start", "current/mesh.yaml", "-d");
  expect(await cli.json("start", join(first, "mesh.yaml"), "--dry-run")).toMatchObject([{ action: "keep" }]);

  rmSync(current);
  symlinkSync(second, current);
  expect((await cli.run("start", "current/mesh.yaml", "-d")).stderr).toBe("Replaced a: its path changed");
  expect(await cli.call("a")).toBe("2");
});
