import { stripVTControlCharacters } from "node:util";
import { execa } from "execa";
import { expect, it, onTestFinished } from "vitest";
import { http, tempFolder } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { peers } from "./peers.js";

const FILES = {
  "fx.ts": agentFile(
    "fx",
    '{ name: "rate", capability: "fx", tags: ["eu"], parameters: z.object({ to: z.string() }), execute: ({ to }) => ({ to, rate: 2 }) }',
  ),
  "better.ts": agentFile(
    "better",
    '{ name: "rate2", capability: "fx", tags: ["eu", "fast"], execute: () => ({ rate: 3 }) }',
  ),
  "shop.ts": agentFile(
    "shop",
    '{ name: "quote", dependencies: [{ capability: "fx", tags: [["+fast", "+eu"], ["+x"]] }], execute: async (_, fx) => fx ? 10 * (await fx({ to: "EUR" })).rate : "no fx" }',
  ),
};

function originalCli(cli) {
  const env = { HOME: tempFolder(), PATH: process.env.PATH };
  return async (...args) =>
    stripVTControlCharacters(
      (await execa(peers.originalCli, [...args, "--registry-url", cli.url], { env, extendEnv: false })).stdout,
    );
}

async function originalRegistry(cli) {
  const home = tempFolder();
  const options = { cwd: home, env: { HOME: home }, extendEnv: false, reject: false };
  const registry = execa(peers.originalRegistry, ["--host", "127.0.0.1", "--port", String(cli.port)], options);
  onTestFinished(async () => {
    registry.kill("SIGKILL");
    await registry;
  });
  await expect.poll(async () => (await http(`${cli.url}/health`)).status).toBe(200);
}

it("MCP Mesh's CLI lists and calls our agents through our registry", async () => {
  const cli = await workspace(FILES);
  const original = originalCli(cli);
  await cli.run("start", "fx.ts", "shop.ts", "-d");

  expect(await original("list")).toMatch(/shop-\w+ +TypeScript +Agent +healthy +1\/1/);
  expect(await original("list", "--tools")).toMatch(/rate +fx-\w+ +fx +eu/);
  expect(await original("list", "--tools=rate")).toContain('"to"');
  expect(await original("status")).toMatch(/fx +rate +http:\/\/127/);
  for (const flags of [[], ["--use-proxy=false"], ["--trace"]]) {
    expect(JSON.parse(await original("call", "quote", "{}", ...flags)).content).toEqual([{ type: "text", text: "20" }]);
  }
});

it("both CLIs print the same JSON for one mesh", async () => {
  const cli = await workspace(FILES);
  const original = originalCli(cli);
  for (const file of ["shop.ts", "fx.ts"]) {
    await cli.run("start", file, "-d");
  }
  // It prints times to the second, and placeholders for what it does not know.
  const comparable = (key, value) =>
    /_at$|_time$|heartbeat|timestamp|processes|url/.test(key) || value === 0 ? undefined : value;
  for (const args of [["list"], ["list", "--tools"], ["status"]]) {
    expect(await cli.json(...args)).toMatchObject(JSON.parse(await original(...args, "--json"), comparable));
  }
});

it("our agents and CLI work with MCP Mesh's registry, rewiring included", async () => {
  const cli = await workspace(FILES);
  await originalRegistry(cli);
  expect((await cli.run("start", "shop.ts", "fx.ts", "-d", "--health-check-interval", "0.3")).stderr).toContain(
    "Using the registry",
  );

  expect([await cli.call("quote"), await cli.call("quote", {}, "--use-proxy")]).toEqual(["20", "20"]);
  expect((await cli.run("list")).stdout).toMatch(/shop-\w+ +TypeScript +Agent +healthy +1\/1/);
  expect((await cli.json("list", "--tools=rate")).input_schema.required).toEqual(["to"]);
  expect((await cli.json("status", "shop")).dependency_resolutions).toMatchObject([{ mcp_tool: "rate" }]);

  await cli.run("start", "better.ts", "-d");
  await expect.poll(() => cli.call("quote")).toBe("30");
  await cli.run("stop", "better", "fx");
  await expect.poll(() => cli.call("quote", {}, "--allow-error")).toBe("no fx");
  await cli.run("stop");
  expect(await cli.healthy()).toEqual([]);
});

it("both registries choose the same providers, where we do not differ on purpose", async () => {
  const [ours, theirs] = [await workspace(), await workspace()];
  await Promise.all([ours.run("start", "--registry-only", "-d"), originalRegistry(theirs)]);
  const providers = [
    ["1.0.0", "a"],
    ["1.5.0", "a", "b"],
    ["2.0.0", "b", "old"],
    ["2.1.0", "c"],
    ["3.0.0-rc.1", "a", "c"],
  ];
  const tagLists = [[], ["a"], ["+b"], ["a", "+b"], ["b", "-old"], ["+a", "+c"], ["+c", ["a", "z"]], ["z"]];
  const versions = [undefined, "^1", ">=2.0.0,<3.0.0", "2.0", "1.0 - 2.0", "!=2.1.0", "~1.5 || 2.1.0", ">=3.0.0-rc.0"];
  const dependencies = tagLists.flatMap((tags) => versions.map((version) => ({ capability: "x", tags, version })));

  const choices = async ({ url }) => {
    const register = (agent_id, tool) =>
      http(`${url}/heartbeat`, {
        headers: { "content-type": "application/json" },
        body: { agent_id, http_host: "127.0.0.1", http_port: 9, tools: [tool] },
      });
    for (const [n, [version, ...tags]] of providers.entries()) {
      await register(`p${n}`, { function_name: "x", capability: "x", version, tags });
    }
    const { json } = await register("consumer", { function_name: "f", capability: "f", dependencies });
    return json.dependencies_resolved.f.map(({ agent_id }, n) => `${JSON.stringify(dependencies[n])} → ${agent_id}`);
  };
  expect(await choices(ours)).toEqual(await choices(theirs));
});
