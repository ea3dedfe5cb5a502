// MCP Mesh's Spring Boot starter, under `meshctl start` and on our registry.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, it } from "vitest";
import { freePort } from "../support/basics.js";
import { agentFile, alive, workspace } from "../support/cli.js";
import { peers } from "./peers.js";
import { FOLDERS, generate, pathWithMeshctl, startAndCall } from "./scaffolded.js";

/** Older than the version that scaffolds name, which could not be fetched for these tests. */
const STARTER = "3.3.1";
const MAVEN_ARGS = [`-Dmaven.repo.local=${join(peers.folder, "maven")}`, `-Dmcp-mesh.version=${STARTER}`];
const QUICK = {
  JAVA_TOOL_OPTIONS: "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
  MCP_MESH_HEALTH_INTERVAL: "1",
  MCP_MESH_SETTLE_TIMEOUT: "0",
};
const PATIENT = ["-d", "--startup-timeout", "200"];

const SOURCE = readFileSync(join(import.meta.dirname, "BaristaApplication.java"), "utf8");
const SOURCE_PATH = "barista/src/main/java/com/example/barista/BaristaApplication.java";
const GUEST = agentFile(
  "guest",
  '{ name: "order", dependencies: ["coffee"], execute: (_, coffee) => coffee?.() ?? "none" }',
  `{ name: "relay", parameters: z.looseObject({}), dependencies: ["echo"], execute: async (box, echo) => [await echo({ box })] }`,
);
const farm = (roast) =>
  agentFile(
    roast,
    `{ name: "beans", tags: ["${roast}"], parameters: z.object({ grams: z.number() }), execute: (order) => ({ ...order, roast: "${roast}" }) }`,
  );

const javaWorkspace = (files, { env } = {}) => workspace(files, { env: { ...QUICK, ...env } });

/** Builds these projects in one run of Maven, and returns their jars. */
async function build({ cwd, write }, folders) {
  const modules = folders.map((folder) => `<module>${folder}</module>`).join("");
  const name = "<groupId>test</groupId><artifactId>all</artifactId><version>1</version><packaging>pom</packaging>";
  write({ "all.xml": `<project><modelVersion>4.0.0</modelVersion>${name}<modules>${modules}</modules></project>` });
  await execa("mvn", ["--quiet", "--batch-mode", "--file", "all.xml", ...MAVEN_ARGS, "package"], { cwd, env: QUICK });
  return folders.map((folder) => `${folder}/target/${folder}-1.0.0.jar`);
}

async function cafe(port) {
  const cli = await javaWorkspace({ "guest.ts": GUEST, "light.ts": farm("light"), "dark.ts": farm("dark") });
  await cli.run("scaffold", "--name", "barista", "--lang", "java", "--port", `${port}`);
  cli.write({ [SOURCE_PATH]: SOURCE, "barista/.mvn/maven.config": MAVEN_ARGS.join("\n") });
  return cli;
}

describe("on MCP Mesh's Java runtime", { timeout: 500_000 }, () => {
  it("a jar calls and is called over TLS, is rewired, and keeps its port across a restart", async () => {
    const port = await freePort();
    const cli = await cafe(port);
    const [jar] = await build(cli, ["barista"]);
    const { stderr } = await cli.run("start", jar, "guest.ts", "light.ts", "--tls-auto", ...PATIENT);
    expect(stderr).toMatch(new RegExp(`Started barista-\\w{8} at https://127.0.0.1:${port}`));
    expect((await cli.run("list")).stdout).toMatch(/barista-\w+ +Java +Agent +healthy/);
    expect((await cli.run("logs", "barista", "-n", "1000")).stdout).toContain("Brewing espresso");
    const [old] = cli.pids("barista");
    expect(await cli.call("order")).toBe(`espresso ${old}`);

    for (const value of [null, false, 0, "", [], { é: ["🐍", 1.5] }]) {
      expect.soft(JSON.parse(await cli.call("relay", { value }))).toEqual([value]);
    }
    expect(await cli.fail("call", "relay")).toContain("the box is empty");

    const ground = () => cli.call("grind", { grams: 7 });
    await expect.poll(ground).toBe('{"grams":7,"roast":"light"}');
    await cli.run("start", "dark.ts", "-d");
    await expect.poll(ground).toContain("dark");
    await cli.run("stop", "dark", "light");
    await expect.poll(ground).toBe("no beans");

    await cli.run("restart", "barista");
    expect([alive(old), await cli.call("order")]).toEqual([false, `espresso ${cli.pids("barista")}`]);
    expect((await cli.json("status", "barista")).endpoint).toBe(`https://127.0.0.1:${port}`);
    await cli.run("stop", "barista");
    await expect.poll(() => cli.call("order")).toBe("none");

    const twins = ["--replicas", "2", "--agent-name", "twin", "--env", "MCP_MESH_HTTP_PORT=0"];
    const started = await cli.run("start", jar, "--tls-auto", ...PATIENT, ...twins);
    expect(new Set(started.stderr.match(/Started twin-\w{8}/g)).size).toBe(2);
  });

  it("a Maven project is rebuilt on a change, and the JVM that Maven forked is ended", async () => {
    const cli = await cafe(await freePort());
    await cli.run("start", "barista", "--watch", ...PATIENT);
    const [drink, first] = (await cli.call("brew")).split(" ");
    expect(drink).toBe("espresso");

    cli.write({ [SOURCE_PATH]: SOURCE.replace('"espresso"', '"latte"') });
    await expect
      .poll(async () => (await cli.healthy()).length === 1 && !alive(Number(first)), { timeout: 200_000 })
      .toBe(true);
    const [changed, second] = (await cli.call("brew")).split(" ");
    expect(changed).toBe("latte");
    await cli.run("stop", "barista");
    expect(alive(Number(second))).toBe(false);
  });

  it("every kind of scaffold builds, starts and answers", async () => {
    const generated = await generate("java", javaWorkspace);
    await startAndCall(generated, pathWithMeshctl(generated.cli), await build(generated.cli, FOLDERS));
  });
});
