// The agent here is a stand-in of our own, not MCP Mesh's Spring Boot starter. The JVM, Maven and its plugins are real.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { freePort, tempFolder } from "../support/basics.js";
import { agentFile, alive, workspace } from "../support/cli.js";
import { peers } from "./peers.js";

const SOURCE = readFileSync(join(import.meta.dirname, "java/Barista.java"), "utf8");
const POM = join(import.meta.dirname, "java/pom.xml");
const REPOSITORY = join(peers.folder, "maven");
const QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC";
const GUEST = agentFile(
  "guest",
  '{ name: "order", dependencies: ["coffee"], execute: (_, coffee) => coffee?.() ?? "none" }',
);

/** A project that has Maven keep its downloads under .peers/. */
const project = (source, ...flags) => ({
  "cafe/pom.xml": readFileSync(POM, "utf8"),
  "cafe/src/main/java/Barista.java": source,
  "cafe/.mvn/maven.config": [`-Dmaven.repo.local=${REPOSITORY}`, ...flags].join("\n"),
  "cafe/.mvn/jvm.config": QUICK_JVM,
});

async function installPlugins() {
  const stamp = join(REPOSITORY, "installed.xml");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === readFileSync(POM, "utf8")) return;
  const cwd = join(tempFolder(project(SOURCE)), "cafe");
  await execa("mvn", ["--quiet", "--batch-mode", "test-compile", "spring-boot:help"], { cwd });
  writeFileSync(stamp, readFileSync(POM));
}

it("runs a jar with TLS and logs, keeps its port across a restart, and tells its replicas apart", async () => {
  const port = await freePort();
  const cli = await workspace({ "Barista.java": SOURCE, "guest.ts": GUEST }, { env: { SERVER_PORT: `${port}` } });
  const inProject = execa({ cwd: cli.cwd });
  await inProject`javac -J-XX:TieredStopAtLevel=1 -d classes Barista.java`;
  await inProject`jar --create --file barista-1.0.jar --main-class Barista -C classes .`;

  const { stderr } = await cli.run("start", "barista-1.0.jar", "guest.ts", "--tls-auto", "-d");
  expect(stderr).toMatch(new RegExp(`Started barista-\\w{8} at https://127.0.0.1:${port}`));
  expect((await cli.run("list")).stdout).toMatch(/barista-\w+ +Java +Agent +healthy/);
  expect((await cli.run("logs", "barista")).stdout).toContain("Brewing espresso");
  const [old] = cli.pids("barista");
  expect(await cli.call("order")).toBe(`espresso ${old}`);

  await cli.run("restart", "barista");
  expect([alive(old), await cli.call("order")]).toEqual([false, `espresso ${cli.pids("barista")}`]);
  expect((await cli.json("status", "barista")).endpoint).toBe(`https://127.0.0.1:${port}`);
  await cli.run("stop", "barista");
  await expect.poll(() => cli.call("order")).toBe("none");

  const twins = ["--replicas", "2", "--agent-name", "twin", "--env", "MCP_MESH_HTTP_PORT=0"];
  const started = await cli.run("start", "barista-1.0.jar", "--tls-auto", "-d", ...twins);
  expect(new Set(started.stderr.match(/Started twin-\w{8}/g)).size).toBe(2);
});

it("runs a Maven project, rebuilds it on a change, and ends the JVM that Maven forked", async () => {
  await installPlugins();
  const cli = await workspace(project(SOURCE, "--offline"));
  await cli.run("start", "cafe", "--watch", "-d", "--startup-timeout", "100");
  const [drink, first] = (await cli.call("brew")).split(" ");
  expect(drink).toBe("espresso");

  cli.write({ "cafe/src/main/java/Barista.java": SOURCE.replace('"espresso"', '"latte"') });
  await expect
    .poll(async () => (await cli.healthy()).length === 1 && !alive(Number(first)), { timeout: 100_000 })
    .toBe(true);
  const [changed, second] = (await cli.call("brew")).split(" ");
  expect(changed).toBe("latte");
  await cli.run("stop", "barista");
  expect(alive(Number(second))).toBe(false);
}, 400_000);
