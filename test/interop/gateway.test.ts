import { execa } from "execa";
import { quote } from "shell-quote";
import { expect, it } from "vitest";
import { agentFile, workspace } from "../support/cli.js";
import { peers } from "./peers.js";
import { program } from "./programs.js";

const READER = agentFile(
  "reader",
  `{
    name: "shout",
    parameters: z.object({ path: z.string() }),
    dependencies: [{ capability: "read_text_file", required: true }],
    execute: async ({ path }, read) => (await read({ path })).toUpperCase(),
  }`,
);

it("injects the filesystem server into an agent, and the Inspector calls both through the gateway", async () => {
  const cli = await workspace({ "reader.ts": READER, "notes/a.txt": "hello mesh" });
  await cli.run("start", "reader.ts", "--mcp", quote([process.execPath, peers.filesystemServer, "notes"]), "-d");
  const gateway = cli.background("gateway", "--port", "0");
  await expect.poll(() => gateway.output, { timeout: 60_000 }).toContain("The gateway offers");
  const [, url] = /at (http\S+\/mcp)/.exec(gateway.output);
  cli.write({ "client.json": (await cli.run("gateway", "--print-config", "cursor")).stdout });

  const inspector = async (...args) => {
    const options = { cwd: cli.cwd, env: cli.env, extendEnv: false };
    return JSON.parse((await execa(program("node"), [peers.inspector, "--cli", ...args], options)).stdout);
  };
  const path = `path=${cli.cwd}/notes/a.txt`;
  for (const target of [
    [url, "--transport", "http"],
    ["--config", "client.json", "--server", "mesh"],
  ]) {
    const call = (name) => inspector(...target, "--method", "tools/call", "--tool-name", name, "--tool-arg", path);
    expect(await call("reader__shout")).toMatchObject({ content: [{ text: "HELLO MESH" }] });
    expect(await call("filesystem__read_text_file")).toEqual({
      content: [{ type: "text", text: "hello mesh" }],
      structuredContent: { content: "hello mesh" },
    });
  }

  const direct = await inspector(process.execPath, peers.filesystemServer, "notes", "--method", "tools/list");
  const relayed = await inspector(url, "--transport", "http", "--method", "tools/list");
  expect(direct.tools.length).toBeGreaterThan(10);
  for (const tool of direct.tools) {
    expect(relayed.tools).toContainEqual({ ...tool, name: `filesystem__${tool.name}` });
  }
});
