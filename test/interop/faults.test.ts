// These need only Node, but each takes seconds.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { mesh, OutcomeUnknownError } from "../../src/index.js";
import { agentFile, alive, workspace } from "../support/cli.js";
import { call } from "../support/mesh.js";

const IN_FLIGHT = 8;

/** Notes each call that it starts in a file, which outlives a kill. */
const provider = (name, options) =>
  `import { appendFileSync } from "node:fs";\n${agentFile(
    name,
    `{ name: "work", ${options}, async execute({ n }) {
      appendFileSync("ran.txt", n + "\\n");
      await new Promise((resolve) => setTimeout(resolve, 5));
      return { n, by: "${name}", pid: process.pid };
    } }`,
  )}`;

/** A preferred provider and a fallback as real processes, under a steady load from a consumer in this one. */
async function underLoad({ idempotent, files = ["main.ts", "spare.ts"], flags = [] }) {
  const cli = await workspace({
    "main.ts": provider("main", `tags: ["best"], idempotent: ${idempotent}`),
    "spare.ts": provider("spare", `idempotent: ${idempotent}`),
  });
  await cli.run("start", ...files, "-d", ...flags);
  const [served, failures] = [[], []];
  let [next, running, workers] = [0, true, []];
  const work = async (proxy) => {
    while (running) {
      const n = next++;
      await proxy({ n }).then(
        (result) =>
          result.n === n ? served.push(result) : failures.push(new Error(`call ${n} got the answer to ${result.n}`)),
        (error) => failures.push(error),
      );
    }
  };
  const consumer = mesh({ name: "load", registryUrl: cli.url, autoRun: false }).addTool({
    name: "begin",
    dependencies: [{ capability: "work", tags: ["+best"], required: true }],
    execute(_args, proxy) {
      workers = Array.from({ length: IN_FLIGHT }, () => work(proxy));
    },
  });
  const finish = async () => {
    running = false;
    await Promise.all(workers);
    const ran = readFileSync(join(cli.cwd, "ran.txt"), "utf8").trim().split("\n");
    return { failures, repeats: ran.length - new Set(ran).size };
  };
  onTestFinished(async () => {
    running = false;
    await consumer.stop();
  });
  await consumer.start();
  await call(consumer, "begin");

  /** Waits until so many more calls have been served by a matching provider. */
  const serves = (matches, count = 50) => {
    const from = served.length;
    return expect.poll(() => served.slice(from).filter(matches).length, { timeout: 30_000 }).toBeGreaterThan(count);
  };
  await serves(({ by }) => by === "main");
  return { cli, serves, finish };
}

/** The supervisor is frozen meanwhile, so that the provider stays dead until the fallback has been seen to serve. */
async function killProvider({ cli, serves }) {
  const [pid] = cli.pids("main");
  const supervisor = cli.record("main").supervisor.process.pid;
  process.kill(supervisor, "SIGSTOP");
  process.kill(pid, "SIGKILL");
  await serves(({ by }) => by === "spare");
  await expect.poll(async () => (await cli.healthy()).map(({ name }) => name), { timeout: 5000 }).not.toContain("main");
  process.kill(supervisor, "SIGCONT");
  await serves((result) => result.by === "main" && result.pid !== pid);
}

it("fails no call to an idempotent tool when its provider is killed", async () => {
  const load = await underLoad({ idempotent: true });
  await killProvider(load);
  expect((await load.finish()).failures).toEqual([]);
});

it("fails only the calls in flight to any other tool, and runs none twice", async () => {
  const load = await underLoad({ idempotent: false });
  await killProvider(load);
  const { failures, repeats } = await load.finish();
  expect(failures.length).toBeLessThanOrEqual(IN_FLIGHT);
  expect(failures.filter((error) => !(error instanceof OutcomeUnknownError))).toEqual([]);
  expect(repeats).toBe(0);
});

it("routes around a frozen provider before the registry has noticed, and returns when it thaws", async () => {
  const { cli, serves, finish } = await underLoad({ idempotent: true });
  const [pid] = cli.pids("main");
  process.kill(pid, "SIGSTOP");
  await serves(({ by }) => by === "spare");
  expect((await cli.healthy()).map(({ name }) => name)).toContain("main");
  process.kill(pid, "SIGCONT");
  await serves(({ by }) => by === "main");
  expect((await finish()).failures).toEqual([]);
});

it("fails no call when the registry is killed and comes back, and rewires again afterwards", async () => {
  const { cli, serves, finish } = await underLoad({ idempotent: false });
  const [pid] = cli.pids("registry");
  process.kill(pid, "SIGKILL");
  await expect.poll(() => alive(pid)).toBe(false);
  await serves(({ by }) => by === "main");
  await expect.poll(async () => (await cli.healthy()).filter(({ wiring_pending }) => !wiring_pending)).toHaveLength(3);
  await cli.run("stop", "main");
  await serves(({ by }) => by === "spare");
  expect(await finish()).toEqual({ failures: [], repeats: 0 });
});

it.each(["1", "2"])("fails no call while `restart` replaces %s replicas", async (replicas) => {
  const { cli, serves, finish } = await underLoad({
    idempotent: false,
    files: ["main.ts"],
    flags: ["--replicas", replicas],
  });
  const old = cli.pids("main");
  await cli.run("restart", "main");
  expect(old.filter(alive)).toEqual([]);
  expect(cli.pids("main")).toHaveLength(old.length);
  for (const fresh of cli.pids("main")) {
    await serves(({ pid }) => pid === fresh);
  }
  expect(await finish()).toEqual({ failures: [], repeats: 0 });
});
