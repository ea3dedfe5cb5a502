import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { mesh as api, z } from "../../src/index.js";
import { gate, ROOT, writeFiles } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { testMesh, text } from "../support/mesh.js";

/** The real command line against a mesh in this process. */
async function shop(files = {}) {
  const mesh = await testMesh();
  const cli = await workspace(files, { env: { MCP_MESH_REGISTRY_URL: mesh.url } });
  const agent = await mesh.agent(
    { name: "shop", description: "Sells \x1b[31mthings\x1b]0;title\x07" },
    {
      name: "quote",
      capability: "pricing",
      tags: ["eu", "b2b"],
      parameters: z.looseObject({ item: z.string().optional() }),
      dependencies: ["fx"],
      execute: (args) => args,
    },
    { name: "headers", execute: () => api.context().headers },
    { name: "fail", execute: () => Promise.reject(new Error("sold out")) },
  );
  return { mesh, cli, agent };
}

describe("list and status", () => {
  it("print plain tables", async () => {
    const { mesh, cli, agent } = await shop();
    await (await mesh.agent("gone")).stop();
    const { stdout } = await cli.run("list");
    expect(stdout).toMatch(
      /^Registry: running .* 1 healthy\n\nNAME +RUNTIME +TYPE +STATUS +DEPS +CAPS +ENDPOINT +AGE +LAST SEEN\nshop-\w{8} +TypeScript +Agent +healthy +0\/1 +3\/3 [^\n]+$/,
    );
    expect((await cli.run("list", "--all", "--wide", "--filter", "gone")).stdout).toMatch(
      /CAPABILITIES\ngone-\w+ .* unhealthy .* default[^\n]+$/,
    );
    expect((await cli.run("list", "-t")).stdout).toMatch(new RegExp(`quote +${agent.id} +pricing +eu,b2b`));
    expect((await cli.run("list", "--tools=quote")).stdout).toContain('"item": {');
    const status = (await cli.run("status", "sho")).stdout;
    expect(status).toMatch(/Description: +Sells things\n[\s\S]*fx +quote +unresolved/);
    expect(stdout + status).not.toContain("\x1b");
  });

  it("print MCP Mesh's JSON", async () => {
    const { cli, agent } = await shop();
    const entry = {
      id: agent.id,
      name: "shop",
      status: "healthy",
      dependencies_resolved: 0,
      dependencies_total: 1,
      dependency_resolutions: [{ capability: "fx", status: "unresolved" }],
    };
    expect(await cli.json("list")).toMatchObject({
      registry: { status: "running", agent_count: 1, healthy_count: 1 },
      agents: [entry],
    });
    expect((await cli.json("list", "--tools"))[0]).toMatchObject({
      tool_name: "quote",
      agent_name: "shop",
      capability: "pricing",
      tags: "eu,b2b",
    });
    expect(await cli.json("status")).toMatchObject([entry]);
    expect((await cli.json("status", "shop")).tools[0]).toMatchObject({ name: "pricing", function_name: "quote" });
  });

  it("say when there is no registry", async () => {
    const cli = await workspace();
    expect((await cli.run("list")).stdout).toMatch(/not running[\s\S]*No agents found/);
    expect((await cli.json("list")).agents).toBeNull();
    expect(await cli.fail("call", "x")).toMatch(/No registry answers.*\nStart a mesh/);
  });
});

describe("call", () => {
  it("finds a tool by name or capability, and takes arguments as people save them", async () => {
    const { cli, agent } = await shop({ "args.json": Buffer.from('\ufeff{\r\n"item": "thé"\r\n}\r\n', "utf16le") });
    expect((await cli.run("call", "quote", "--raw")).stdout).toBe(JSON.stringify(text("{}")));
    expect((await cli.run("call", "SH:pricing", "--file", "args.json", "--stream")).stdout).toBe('{"item":"thé"}');
    expect(
      (await cli.spawn(["call", "quote", "--file", "-", "--stream", "--agent-url", agent.url], { input: '{"a":1}' }))
        .stdout,
    ).toBe('{"a":1}');
    expect((await cli.spawn(["call", "quote", "--file", "-"], { input: "" })).stderr).toContain("The input is empty");
    expect(await cli.fail("call", "qoute")).toContain('Did you mean "quote"?');
    expect(await cli.fail("call", "quote", "{item: 1}")).toContain("must be JSON");
  });

  it("sends headers and its deadline, directly or through the proxy", async () => {
    const { cli } = await shop();
    const headers = async (...flags) =>
      JSON.parse(await cli.call("headers", {}, "-H", "X-Tenant: t1", "--timeout", "1m", ...flags));
    expect(await headers("--use-proxy=false")).toMatchObject({ "x-tenant": "t1", "x-mesh-timeout": "60" });
    const proxied = await headers("--use-proxy");
    expect([proxied["x-mesh-timeout"], proxied["x-tenant"]]).toEqual(["60", undefined]);
  });

  it("prints a tool's error and exits 1, unless that is allowed", async () => {
    const { cli } = await shop();
    const { stdout, stderr, exitCode } = await cli.spawn(["call", "fail"]);
    expect([JSON.parse(stdout).isError, stderr, exitCode]).toEqual([
      true,
      "Error: fail failed: sold out\nFrom: shop:fail",
      1,
    ]);
    expect(await cli.call("fail", {}, "--allow-error")).toBe("sold out");
  });

  it("takes the best provider that it can reach, and lists tools that merely share a name", async () => {
    const { mesh, cli } = await shop();
    (await mesh.fake("dead", { capability: "rate", version: "3.0.0" }, () => {})).close();
    await mesh.agent("old", { name: "rate", execute: () => "old" });
    await mesh.agent("new", { name: "rate", version: "2.0.0", execute: () => "new" });
    expect(await cli.call("rate")).toBe("new");
    await mesh.agent("critic", { name: "rate", capability: "review", execute: () => 5 });
    expect(await cli.fail("call", "rate")).toMatch(/several different tools:[\s\S]*critic-\w+:rate/);
  });

  it("shows chunks as they arrive, and fails on a stream that ends badly", async () => {
    const { mesh, cli, agent } = await shop();
    const release = gate();
    agent.addTool({
      name: "story",
      async *execute() {
        yield "Once ";
        yield await release;
      },
    });
    await mesh.fake("cut", { capability: "cut" }, ({ response }) =>
      response.writeHead(200, { "content-type": "text/event-stream" }).end(": keepalive\n\n"),
    );
    const call = cli.background("call", "story");
    await expect.poll(() => call.output).toBe("Once ");
    release.open("upon");
    const { stdout, stderr } = await call.child;
    expect([stderr, JSON.parse(stdout)]).toEqual(["Once upon", text("Once upon")]);
    expect((await cli.run("call", "story", "--stream")).stdout).toBe("Once upon");
    expect(await cli.fail("call", "cut")).toContain("ended without a result");
  });
});

it("knows its version, its settings and its own commands", async () => {
  const cli = await workspace();
  const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  expect([(await cli.run("--version")).stdout, (await cli.json("version")).version]).toEqual([
    `meshctl version v${version}`,
    version,
  ]);

  writeFiles(cli.home, { "cli_config.json": '{"registry_port": 1, "log_level": "WARN", "pid_file": "x"}' });
  const env = { DATABASE_URL: "postgres://me:hush@db/mesh?password=hush" };
  expect(JSON.parse((await cli.spawn(["config", "show", "--json"], { env })).stdout)).toMatchObject({
    db_path: "postgres://db/mesh",
    registry_port: cli.port,
    log_level: "WARN",
    state_dir: cli.home,
  });
  expect((await cli.run("config", "path")).stdout).toBe(join(cli.home, "cli_config.json"));

  expect(await cli.fail("statsu")).toContain('Did you mean "status"?');
  expect(await cli.fail("list", "--jsno")).toContain('Did you mean "--json"?');
  expect((await cli.run("start", "-h")).stdout).toMatch(/\$ meshctl start \[PATHS\.{3}\] \[FLAGS\]\n.*EXAMPLES/s);
  expect((await cli.run("help", "call")).stdout).toContain("$ meshctl call TOOL [ARGUMENTS] [FLAGS]\n");
});
