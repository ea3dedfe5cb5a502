import { execa } from "execa";
import { expect, it } from "vitest";
import { afterwards, freePort, http } from "../support/basics.js";
import { agentFile, says, workspace } from "../support/cli.js";
import { attach } from "../support/debugger.js";

const SUM = `import { mesh } from "meshctl";
interface Pair { a: number; b: number }
function add({ a, b }: Pair): number {
  const total: number = a + b;
  return total;
}
const agent = mesh({ name: "sum", heartbeatInterval: 0.2 });
agent.addTool({ name: "sum", execute: () => add({ a: 1, b: 2 }) });
`;
const portsIn = (output, name) =>
  new RegExp(`Debug ${name} at (.*)`)
    .exec(output)[1]
    .split(", ")
    .map((address) => Number(address.split(":")[1]));
const pidAt = async (port) =>
  (await (await attach(port)).send("Runtime.evaluate", { expression: "process.pid" })).result.value;

it("gives each replica a port that outlasts restarts and crashes", async () => {
  const cli = await workspace({ "a.ts": says("a", "1"), "b.ts": says("b", "2") });
  const first = await freePort();
  const { stderr } = await cli.run("start", "a.ts", "b.ts", "--replicas", "2", `--inspect=${first}`, "-d");
  const ports = portsIn(stderr, "a");
  expect(ports[0]).toBe(first);
  expect(new Set([...ports, ...portsIn(stderr, "b")]).size).toBe(4);

  const before = await Promise.all(ports.map(pidAt));
  await cli.run("restart", "a");
  const after = await Promise.all(ports.map(pidAt));
  expect(after.toSorted()).toEqual(cli.pids("a").sort());
  expect(after.filter((pid) => before.includes(pid))).toEqual([]);
  expect((await cli.run("logs", "a")).stdout).not.toContain("Waiting for the debugger to disconnect");

  process.kill(after[1], "SIGKILL");
  await expect.poll(() => cli.pids("a").filter((pid) => !after.includes(pid))).toHaveLength(1);
  expect(cli.pids("a")).toContain(await pidAt(ports[1]));
});

it("is not held up by `node inspect`, which finds the agent's file by its name", async () => {
  const cli = await workspace({ "a.ts": says("a", "1") });
  const port = await freePort();
  await cli.run("start", "a.ts", `--inspect=${port}`, "--shutdown-timeout", "600", "-d");
  const client = execa(process.execPath, ["inspect", `127.0.0.1:${port}`], { reject: false });
  afterwards(() => client.kill("SIGKILL"));
  let output = "";
  client.stdout.on("data", (chunk) => {
    output += chunk;
  });
  await expect.poll(() => output).toMatch(/ok\s.*debug>/s);
  client.stdin.write("sb('a.ts', 3)\n");
  await expect.poll(() => output).toMatch(/> ?3 agent\.addTool/);
  expect((await cli.run("restart", "a")).stderr).toBe("Restarted a");
});

it("keeps a port that NODE_OPTIONS names across a restart", async () => {
  const cli = await workspace({ "a.ts": says("a", "1") });
  const port = await freePort();
  await cli.run("start", "a.ts", "-d", "--env", `NODE_OPTIONS=--inspect=127.0.0.1:${port}`);
  await cli.run("restart", "a");
  expect([await pidAt(port)]).toEqual(cli.pids("a"));
});

it("stops at the first line and at a breakpoint's, where the agent stays wired", async () => {
  const user = agentFile(
    "user",
    '{ name: "use", dependencies: ["sum"], execute: (_, sum) => (sum ? sum() : "unwired") }',
  );
  const env = { DEFAULT_TIMEOUT_THRESHOLD: "1", HEALTH_CHECK_INTERVAL: "0.1" };
  const cli = await workspace({ "sum.ts": SUM, "user.ts": user }, { env });
  const port = await freePort();
  const { stderr } = await cli.run("start", "sum.ts", "--inspect-brk", "--inspect-port", `${port}`, "-d");
  expect(stderr).toContain(`sum waits for a debugger at 127.0.0.1:${port}`);
  expect((await cli.run("list")).stderr).toContain("sum (running): waits for a debugger");
  await cli.run("start", "user.ts", "-d");

  const editor = await attach(port);
  await editor.send("Debugger.enable");
  await editor.send("Debugger.setBreakpointByUrl", { urlRegex: "sum\\.ts$", lineNumber: 4 });
  await editor.send("Runtime.runIfWaitingForDebugger");
  expect(await editor.paused()).toBe("sum.ts:7");
  await editor.send("Debugger.resume");
  await expect.poll(async () => (await cli.healthy()).map(({ name }) => name).sort()).toEqual(["sum", "user"]);

  expect(cli.record("sum").reason).toBeUndefined();
  const held = cli.call("use");
  expect(await editor.paused()).toBe("sum.ts:5");
  // Two agents that send no heartbeat expire one after the other, which takes longer than the held one would last.
  for (const agent_id of ["silent-1", "silent-2"]) {
    await http(`${cli.url}/heartbeat`, { body: { agent_id } });
    await expect.poll(async () => (await cli.healthy()).map(({ name }) => name).sort()).toEqual(["sum", "user"]);
  }
  await editor.send("Debugger.resume");
  expect(await held).toBe("3");
});
