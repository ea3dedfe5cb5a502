// biome-ignore-all lint/suspicious/noTemplateCurlyInString: clients' files have references of this form
import { expect, it } from "vitest";
import { agentFile, alive, workspace } from "../support/cli.js";

/** A stdio server with one tool that works, and as many that cannot be offered as its argument says. */
const SERVER = `
import { createInterface } from "node:readline";
console.error(new Date().toISOString() + " WARN  chatter");
console.error("meshctl-warning: chatter");
const tool = (name) => ({ name, inputSchema: { type: "object" } });
const unusable = Array.from({ length: Number(process.argv[2] ?? 0) }, (_, n) => tool(n + "x".repeat(300)));
const results = {
  initialize: { protocolVersion: "2025-06-18", capabilities: { tools: {} }, serverInfo: { name: "s", version: "1" } },
  "tools/list": { tools: [tool("hello"), ...unusable] },
  "tools/call": { content: [{ type: "text", text: "hi" }] },
};
for await (const line of createInterface({ input: process.stdin })) {
  const { id, method } = JSON.parse(line);
  const outcome = results[method] ? { result: results[method] } : { error: { code: -32601, message: "Unknown" } };
  if (id !== undefined) console.log(JSON.stringify({ jsonrpc: "2.0", id, ...outcome }));
}`;

const good = { command: "node", args: ["server.mjs"] };
const stale = { command: "./not-installed" };
const keyed = { ...good, env: { A: "${ONE}", B: "${TWO}" } };
const config = (mcpServers) => JSON.stringify({ mcpServers });
const namesIn = async (cli) => (await cli.healthy()).map(({ name }) => name).sort();

it("starts the servers of a client's file that can start, and lists the rest together", async () => {
  const cli = await workspace({ "server.mjs": SERVER, ".roo/mcp.json": config({ good, stale, keyed }) });
  const message = await cli.fail("start", ".roo/mcp.json", "-d", "--quiet");
  expect(message).toMatch(
    /^Error: keyed, stale are left out:.*ONE is not set.*TWO is not set.*no such command.*others are running/s,
  );
  expect(await cli.call("good:hello")).toBe("hi");

  cli.write({ ".roo/mcp.json": config({ good, keyed }) });
  await cli.run("start", ".roo/mcp.json", "-d", "--env", "ONE=1", "--env", "TWO=2");
  expect(await namesIn(cli)).toEqual(["good", "keyed"]);

  cli.write({
    ".mcp.json": config({ good }),
    ".cursor/mcp.json": config({ good }),
    "other/.mcp.json": config({ good }),
  });
  expect(
    (await cli.run("start", ".mcp.json", ".cursor/mcp.json", "-d", "--env", "ONE=1", "--env", "TWO=2")).stderr,
  ).toContain("good is up to date");
  expect(await cli.fail("start", "other/.mcp.json", "-d", "--env", "ONE=1", "--env", "TWO=2")).toContain(
    "good is already running",
  );

  // Neither an entry that cannot be read nor one whose new command fails costs what is running.
  cli.write({ ".roo/mcp.json": config({ good: stale, keyed, stale }) });
  expect(await cli.fail("start", ".roo/mcp.json", "-d", "--remove-orphans")).toContain(
    "stale is left out, and keyed, good keep running as they were:",
  );
  expect(await namesIn(cli)).toEqual(["good", "keyed"]);
});

it("stops the last server of a file as an orphan", async () => {
  const cli = await workspace({ "server.mjs": SERVER, "a.json": config({ good }) });
  await cli.run("start", "a.json", "-d");
  const [pid] = cli.pids("good");
  cli.write({ "a.json": config({ good: { ...good, disabled: true } }) });
  expect(await cli.fail("start", "a.json", "-d")).toMatch(/nothing to start.*--remove-orphans/s);
  expect(await cli.json("start", "a.json", "--dry-run", "--remove-orphans")).toMatchObject([{ action: "remove" }]);
  expect(alive(pid)).toBe(true);
  expect((await cli.run("start", "a.json", "-d", "--remove-orphans")).stderr).toContain("Stopped good");
  expect(alive(pid)).toBe(false);
  expect(await cli.fail("start", "a.json", "-d", "--remove-orphans")).toContain("nothing to stop");
});

it("leaves nothing running if no server starts, or if one of a stack file does not", async () => {
  const cli = await workspace({
    "server.mjs": SERVER,
    "a.json": config({ stale, keyed }),
    "mesh.yaml": config({ good, stale }),
  });
  const message = await cli.fail("start", "a.json", "-d");
  expect(message).toContain("keyed, stale are left out");
  expect(message).not.toContain("others are running");
  await cli.fail("start", "mesh.yaml", "-d");
  expect([cli.pids("good"), cli.pids("registry")]).toEqual([[], []]);
});

it("in the foreground, says at once what is left out, and ends with a failure", async () => {
  const cli = await workspace({ "server.mjs": SERVER, "a.json": config({ good, stale }) });
  const running = cli.background("start", "a.json");
  await expect.poll(() => running.output).toContain("stale is left out");
  expect(await cli.call("hello")).toBe("hi");
  running.child.kill("SIGTERM");
  expect((await running.child).exitCode).toBe(1);
});

it("shows what a bridge or an agent warned of before it joined, once and bounded", async () => {
  const stack = (count) =>
    JSON.stringify({
      agents: ["locked.ts"],
      mcpServers: { s: { command: "node", args: ["server.mjs", count], replicas: 2 } },
    });
  const locked = agentFile("locked", '{ name: "t", allow: ["a"], execute: () => 1 }');
  const cli = await workspace({ "server.mjs": SERVER, "locked.ts": locked, "mesh.json": stack(1) });
  const warningsOf = async () => (await cli.run("start", "mesh.json", "-d")).stderr.match(/^Warning: .*/gm);
  expect(await warningsOf()).toEqual([
    expect.stringMatching(/^Warning: locked: .*TLS/),
    expect.stringMatching(/^Warning: s: The tool "0x+.*" is left out/),
  ]);
  expect((await cli.run("logs", "s")).stdout).not.toContain("meshctl-warning: The tool");

  cli.write({ "mesh.json": stack(30) });
  const many = await warningsOf();
  expect([many.length, many.at(-1)]).toEqual([21, "Warning: s: `meshctl logs s` shows 10 more."]);
});
