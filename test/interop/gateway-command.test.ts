// These need only Node, but each takes seconds.
import { Client as ModernClient } from "@modelcontextprotocol/client";
import { StdioClientTransport as ModernTransport } from "@modelcontextprotocol/client/stdio";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { quote } from "shell-quote";
import { expect, it, onTestFinished } from "vitest";
import { agentFile, alive, workspace } from "../support/cli.js";
import { EXISTING_SERVER, mcpClient } from "../support/gateway.js";

it("starts a stack on TLS, which a client reaches with the printed configuration and the gateway's identity", async () => {
  const cli = await workspace({
    "stack/desk.ts": agentFile(
      "desk",
      `{ name: "size", allow: ["front"], dependencies: ["measure"], execute: async (_, measure) => process.env.UNIT + (await measure()).size }`,
    ),
    "stack/mesh.yaml": `env: { MCP_MESH_TLS_PROVIDER: local, UNIT: m }
agents: [desk.ts]
mcpServers:
  old: { command: node, args: [${JSON.stringify(EXISTING_SERVER)}], allow: [desk] }
`,
  });
  await cli.run("start", "stack/mesh.yaml", "-d");
  const { stdout } = await cli.run("gateway", "--print-config", "claude", "--name", "front");
  const entry = { ...JSON.parse(stdout).mcpServers.mesh, stderr: "ignore" };
  const modern = new ModernClient(
    { name: "test", version: "1" },
    { versionNegotiation: { mode: { pin: "2026-07-28" } } },
  );
  onTestFinished(() => modern.close());
  const [client] = await Promise.all([
    mcpClient(new StdioClientTransport(entry)),
    modern.connect(new ModernTransport(entry)),
  ]);
  const stray = [];
  client.onerror = (error) => stray.push(error);

  expect(await client.text("desk__size")).toBe("m3");
  expect((await modern.callTool({ name: "desk__size" })).content[0].text).toBe("m3");
  expect(await client.text("old__measure")).toContain("front may not call measure");
  await cli.run("stop", "desk");
  await expect.poll(() => client.changes).toBe(1);
  expect(await client.names()).not.toContain("desk__size");
  expect(stray).toEqual([]);
});

it("supervises a server from --mcp, and serves it on HTTP until a signal comes", async () => {
  const cli = await workspace();
  await cli.run("start", "--mcp", quote([process.execPath, EXISTING_SERVER, "two words"]), "--env", "KEY=k", "-d");
  const gateway = cli.background("gateway", "--port", "0");
  await expect.poll(() => gateway.output).toContain("offers 7 tools at");
  const client = await mcpClient(/at (http\S+\/mcp)/.exec(gateway.output)[1]);
  const inspect = async () => JSON.parse(await client.text("existing__inspect"));
  const first = await inspect();
  expect(first).toMatchObject({ argv: ["two words"], env: { KEY: "k" } });
  expect(Object.keys(first.env).join()).not.toContain("MCP_MESH");

  expect(await client.text("existing__die")).toContain("may or may not have run");
  await expect.poll(async () => (await inspect()).pid).not.toBe(first.pid);
  const { pid } = await inspect();

  gateway.child.kill("SIGTERM");
  expect((await gateway.child).exitCode).toBe(0);
  await cli.run("stop");
  expect(alive(pid)).toBe(false);
});

it("ends a stdio gateway with its input, and leaves stdout to MCP even without a registry", async () => {
  const cli = await workspace();
  const { exitCode, stdout, stderr } = await cli.spawn(["gateway", "--stdio"], { input: "" });
  expect({ exitCode, stdout }).toEqual({ exitCode: 0, stdout: "" });
  expect(stderr).toContain("will try again");
});
