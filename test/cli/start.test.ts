import { readdirSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, it } from "vitest";
import { freePort } from "../support/basics.js";
import { agentFile, says, workspace } from "../support/cli.js";

describe("start -d", () => {
  it("runs TypeScript with no install, from a path with spaces, with the environment it was given", async () => {
    const cli = await workspace({
      "mes agents/é/src/index.ts": `
        import { mesh, McpMeshTool } from "@mcpmesh/sdk";
        import { z } from "zod";
        import { Colour } from "./colour.js";
        import { twice } from "./lib";
        const agent = mesh({ description: "name: 'not this'", name: "shop" });
        await new Promise((resolve) => setTimeout(resolve, 300));
        agent.addTool({ name: "env", parameters: z.object({}), execute: (): unknown => [Colour.Red, twice(2), process.env.A, process.env.B] });
        agent.addTool({ name: "trace", execute: () => new Error().stack });`,
      "mes agents/é/src/colour.ts": 'export enum Colour { Red = "red" }',
      "mes agents/é/src/lib/index.ts": "export const twice = (n: number): number => n * 2;",
      ".env": Buffer.from('\ufeffexport A="from file"\r\nB=loses\r\nDATABASE_URL=mysql://app\r\n', "utf16le"),
    });
    await cli.run("start", "--env", "B=s3cret=x", "mes agents/é", "--env-file", ".env", "-d");
    expect(JSON.parse(await cli.call("env"))).toEqual(["red", 4, "from file", "s3cret=x"]);
    expect(await cli.call("trace")).toContain("index.ts:9:");
    expect((await execa("ps", ["-eo", "args"])).stdout).not.toContain("s3cret=x");
    expect(JSON.stringify(cli.record("shop"))).not.toContain("s3cret");
  });

  it("returns wired, with the replicas and overrides that were asked for", async () => {
    const cli = await workspace({
      "a.ts": agentFile("a", '{ name: "a", dependencies: ["b"], execute: (_, b) => b() }'),
      "b.js": agentFile("b", '{ name: "b", execute: () => process.cwd() }', '{ name: "hidden", execute: () => 1 }'),
      "elsewhere/.keep": "",
    });
    await cli.run("start", "a.ts", "-d");
    await cli.run(
      "start",
      "b.js",
      "-d",
      "--replicas",
      "2",
      "--agent-name",
      "bee",
      "--agent-version",
      "7",
      "--capabilities",
      "b",
      "--working-dir",
      "elsewhere",
    );
    expect(await cli.call("a")).toBe(join(cli.cwd, "elsewhere"));
    const bee = { name: "bee", version: "7", capabilities: [{ name: "b" }, { name: "" }] };
    expect(await cli.healthy()).toMatchObject([{ name: "a" }, bee, bee]);
    expect(cli.pids("bee")).toHaveLength(2);
  });

  it.each([
    ["a syntax error", "const x: = 1;", /bad\.ts:1:\d+/],
    ["an exception", 'console.log("loading");\nthrow new Error("no key");', /loading[\s\S]*no key[\s\S]*bad\.ts:2/],
    ["a bad option", agentFile("bad", '{ name: "t", execute() {}, dependecies: [] }'), /did you mean "dependencies"/],
    ["a missing package", 'import "@a/b/c";', /bad\.ts imports the package "@a\/b".*\s+Run `npm install @a\/b`/],
    ["no agent", "", /exited with status 0 before it registered[\s\S]*Does the file call mesh/],
  ])("fails with the end of the log on %s, and leaves nothing running", async (_name, source, message) => {
    const cli = await workspace({ "good.ts": says("good", "1"), "bad.ts": source });
    expect(await cli.fail("start", "good.ts", "bad.ts", "-d")).toMatch(message);
    expect(readdirSync(join(cli.home, "pids"))).toEqual([]);
    expect((await cli.json("list")).registry.status).toBe("not running");
  });

  it("does not advise installing meshctl by name", async () => {
    const cli = await workspace({ "a.ts": 'import "meshctl/absent";' });
    expect((await cli.spawn(["run", "a.ts"])).stderr).toMatch(/^(?!.*npm install).*Cannot find module/s);
  });

  it("gives up on an agent that never registers", async () => {
    const cli = await workspace({ "idle.ts": "setInterval(() => {}, 1000);" });
    expect(await cli.fail("start", "idle.ts", "-d", "--startup-timeout", "1")).toContain("did not register within 1s");
  });

  it("lets one of two racing starts win", async () => {
    const cli = await workspace({ "a.ts": says("a", "1") });
    const results = await Promise.all([1, 2].map(() => cli.spawn(["start", "a.ts", "-d"])));
    expect(results.map(({ exitCode }) => exitCode).sort()).toEqual([0, 1]);
    expect(results.find(({ failed }) => failed).stderr).toContain("a is already running");
    expect(await cli.healthy()).toHaveLength(1);
  });

  it("refuses what it cannot start", async () => {
    const cli = await workspace({ "a.ts": says("a", "1"), "twin.ts": says("a", "2"), "empty/.keep": "" });
    expect(await cli.fail("start", "nope.ts")).toContain("no file or folder nope.ts");
    expect(await cli.fail("start", "empty")).toContain("holds no agent");
    expect(await cli.fail("start", "a.ts", "twin.ts")).toContain('both named "a"');
    expect(await cli.fail("start", "a.ts", "--env", "MCP_MESH_AGENT_ID=x")).toContain("an id of its own");
    expect(await cli.fail("start", "a.ts", "--connect-only")).toContain("No registry answers");
  });

  it("runs two meshes from one home, each with the same agent", async () => {
    const cli = await workspace({ "a.ts": says("a", "process.env.WHICH") });
    const second = ["--registry-port", String(await freePort())];
    await cli.run("start", "a.ts", "-d", "--env", "WHICH=first");
    await cli.run("start", "a.ts", "-d", "--env", "WHICH=second", ...second);
    expect([await cli.call("a"), await cli.call("a", {}, ...second)]).toEqual(["first", "second"]);
    await cli.run("stop", ...second);
    expect(await cli.call("a")).toBe("first");
  });
});
