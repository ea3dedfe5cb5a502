import { mkdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { says, workspace } from "../support/cli.js";
import { call } from "../support/mesh.js";

/** Polls what an agent's tool of its own name says. A command for each try would slow the restart that it waits for. */
const answer = (cli, name) =>
  expect.poll(async () => call({ url: (await cli.healthy()).find((agent) => agent.name === name).endpoint }, name), {
    timeout: 30_000,
  });

describe("--watch", () => {
  it("follows imports wherever they are, and restarts only the agents that have them", async () => {
    const cli = await workspace({
      "tsconfig.json": '{ "compilerOptions": { "paths": { "@shared/*": ["./shared/*"] } } }',
      "shared/price.ts": "export const price: number = 1;",
      "linked/tax.json": "1",
      "shared/late.ts": "export default 1;",
      "agents/a.ts": `import { price } from "@shared/price";\nimport tax from "./lib/tax.json";\n${says("a", "[price, tax].join(' ')")}`,
      "agents/b.ts": says("b", 'import("../shared/late.ts").then((late) => late.default)'),
      "agents/unused.ts": "",
    });
    symlinkSync("../linked", join(cli.cwd, "agents/lib"));
    await cli.run("start", "agents/a.ts", "agents/b.ts", "--watch", "-d");
    const [b] = cli.pids("b");

    cli.write({ "agents/unused.ts": "// Nobody imports this.", "shared/price.ts": "export const price = 2;" });
    await answer(cli, "a").toBe("2 1");
    rmSync(join(cli.cwd, "linked"), { recursive: true });
    await expect.poll(() => cli.record("a").state).toBe("waiting");
    cli.write({ "linked/tax.json": "3" });
    await answer(cli, "a").toBe("2 3");
    expect(cli.pids("b")).toEqual([b]);

    await answer(cli, "b").toBe(1);
    cli.write({ "shared/late.ts": 'export { default } from "./missing";' });
    await expect.poll(() => cli.pids("b")).not.toEqual([b]);
    cli.write({ "shared/price.ts": 'export { price } from "./cost";' });
    await expect.poll(() => cli.record("a").state).toBe("waiting");
    cli.write({ "shared/cost.ts": "export const price = 4;" });
    await answer(cli, "a").toBe("4 3");
  });

  it("follows env files, with the variables that are made from theirs", async () => {
    const show = (name) => says(name, "[process.env.URL, process.env.OWN, process.env.GIVEN, process.env.DOT].join()");
    const cli = await workspace({
      "a/index.ts": show("a"),
      "b/index.ts": show("b"),

      "all.env": "SERVER=one",
      "a.env": "OWN=1",
      "given.env": "GIVEN=1",
      "mesh.yaml": `envFile: all.env\nenv: { URL: 'db://\${SERVER}' }\nagents:\n  - { path: a, envFile: a.env }\n  - b\n`,
    });
    await cli.run("start", "mesh.yaml", "--env-file", "given.env", "--watch", "-d");
    const b = cli.pids("b");
    cli.write({ "a.env": "OWN=22" });
    await answer(cli, "a").toBe("db://one,22,1,");
    cli.write({ "a.env": "not a variable" });
    await expect
      .poll(async () => (await cli.run("logs", "a")).stdout)
      .toMatch(/keep their variables: .*a\.env, line 1/);
    expect(cli.pids("b")).toEqual(b);

    cli.write({ "b/.env": "DOT=44" });
    await answer(cli, "b").toBe("db://one,,1,44");
    cli.write({ "a.env": "", "all.env": "SERVER=two", "given.env": "GIVEN=33" });
    await answer(cli, "a").toBe("db://two,,33,");
    await answer(cli, "b").toBe("db://two,,33,44");
  });
});

describe("a project's .env", () => {
  const SHOW =
    "console.log(JSON.stringify([process.cwd().split('/').at(-1), process.env.KEY, process.env.MCP_MESH_NAMESPACE]));";
  const run = async (files, entry, env = {}) => {
    const cli = await workspace(files);
    mkdirSync(join(cli.cwd, "node_modules"));
    symlinkSync(join(import.meta.dirname, "../../node_modules/dotenv"), join(cli.cwd, "node_modules/dotenv"));
    return cli.spawn(["run", entry], { env: { DOTENV_CONFIG_QUIET: "true", ...env } });
  };
  const project = { "package.json": "{}", ".env": "KEY=root\nMCP_MESH_NAMESPACE=other", "src/index.ts": SHOW };
  const withDotenv = { "package.json": '{ "dependencies": { "dotenv": "*" } }' };

  it.each([
    ["is read from the root, without the mesh's settings", project, ".", {}, ["src", "root", null]],
    ["gives way to the environment", project, ".", { KEY: "set" }, ["src", "set", null]],
    ["can be turned off", project, ".", { MCP_MESH_DOTENV: "false" }, ["src", null, null]],
    [
      "is found by Node's loader",
      { ...project, "src/index.ts": `process.loadEnvFile();${SHOW}` },
      ".",
      {},
      ["src", "root", "other"],
    ],
    [
      "is found by dotenv",
      { ...project, ...withDotenv, "src/index.ts": `import "dotenv/config";${SHOW}` },
      ".",
      {},
      ["src", "root", "other"],
    ],
    [
      "is left to a loader that finds it",
      { ...project, ...withDotenv, "src/.env": "KEY=own" },
      ".",
      {},
      ["src", null, null],
    ],
    [
      "is read from a workspace's root",
      { "package.json": '{ "workspaces": ["*"] }', ".env": "KEY=top", "a/package.json": "{}", "a/index.ts": SHOW },
      "a",
      {},
      ["a", "top", null],
    ],
    [
      "is not read from above the project",
      { ".env": "KEY=top", "a/package.json": "{}", "a/index.ts": SHOW },
      "a",
      {},
      ["a", null, null],
    ],
  ])("%s", async (_title, files, entry, env, expected) => {
    expect(JSON.parse((await run(files, entry, env)).stdout)).toEqual(expected);
  });

  it("that has a bad line gives a warning, and its other variables", async () => {
    const { stdout, stderr } = await run({ ...project, ".env": "KEY=1\nsecret" }, ".");
    expect([stdout, stderr]).toEqual([
      '["src","1",null]',
      expect.stringMatching(/^Warning: .*\.env, line 2: expected NAME=value/),
    ]);
  });
});
