import { readdirSync } from "node:fs";
import { expect, it } from "vitest";
import { freePort, http, MCP_HEADERS, toolCall } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";

const UNTIL_STOPPED = `{
  name: "wait",
  execute: () => new Promise((done) => {
    process.once("SIGTERM", () => setTimeout(done, 300, process.cwd()));
    console.log("called");
  }),
}`;

it("meshctl run serves an agent from its own process and folder, writes only its cache, and drains on SIGTERM", async () => {
  const port = await freePort();
  const files = { "slow/index.ts": agentFile("slow", UNTIL_STOPPED) };
  const cli = await workspace(files, { env: { MCP_MESH_HTTP_PORT: `${port}` } });
  const agent = cli.background("run", "slow");
  await expect.poll(() => agent.output).toContain("serves MCP");

  const answer = http(`http://127.0.0.1:${port}/mcp`, { headers: MCP_HEADERS, body: toolCall("wait") });
  await expect.poll(() => agent.output).toContain("called");
  agent.child.kill("SIGTERM");
  expect((await answer).text).toContain(`${cli.cwd}/slow`);
  expect((await agent.child).exitCode).toBe(0);
  expect(readdirSync(cli.home)).toEqual(["cache"]);
});
