import { statSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { tempFolder, toolCall } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { https } from "../support/tls.js";
import { Cluster } from "./deploy/cluster.js";
import { buildImage, Network, withOwnTmp } from "./deploy/engine.js";
import { helm, loadCompose, template } from "./deploy/tools.js";
import { program } from "./programs.js";

const SLOWLY = { timeout: 60_000, interval: 400 };

/** A stdio server that needs no package. */
const CLOCK_SERVER = `
import { createInterface } from "node:readline";
import { format } from "../lib/format.mjs";
const results = {
  initialize: ({ protocolVersion }) => ({ protocolVersion, capabilities: { tools: {} }, serverInfo: { name: "clock", version: "1" } }),
  "tools/list": () => ({ tools: [{ name: "clock", inputSchema: { type: "object" } }] }),
  "tools/call": () => ({ content: [{ type: "text", text: format(process.env.TIME, process.env.ZONE) }] }),
};
for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params } = JSON.parse(line);
  if (id !== undefined) console.log(JSON.stringify({ jsonrpc: "2.0", id, result: results[method]?.(params) ?? {} }));
}`;

/** An agent that depends on an adopted server, which only that agent may call. */
function project() {
  return workspace({
    "hello.ts": agentFile(
      "hello",
      `{ name: "greet", dependencies: ["clock"], execute: async (_, clock) => process.env.GREETING + (await clock()) }`,
    ),
    "servers/clock.mjs": CLOCK_SERVER,
    "lib/format.mjs": 'export const format = (time, zone) => time + " in " + zone;',
    "mesh.yaml": `
      env: { CITY: Oslo }
      agents:
        - { path: hello.ts, env: { GREETING: "It is " } }
      mcpServers:
        clock:
          command: node servers/clock.mjs
          env: { TIME: "\${CLOCK_TOKEN}", ZONE: "\${CITY}" }
          allow: [hello]`,
  });
}

const stepsIn = (report) => report.split("Next:")[1].match(/(?<=^ {2})[^#].*/gm);

it("the steps that `scaffold --compose --tls` prints give a mesh on mutual TLS, with a stack's server", async () => {
  const cli = await project();
  const steps = stepsIn((await cli.run("scaffold", "--compose", "--tls")).stderr);
  const load = async () => (await loadCompose(cli.cwd, undefined, { CLOCK_TOKEN: "teatime" })).services;
  const network = new Network();
  const containers = {};
  const first = await load();
  expect(Object.keys(first).sort()).toEqual(["clock", "hello", "postgres", "registry"]);
  for (const name of Object.keys(first)) {
    network.newAddress(name);
  }
  await network.postgres(network.hosts.postgres, first.postgres.environment);
  const up = async (name, { build, environment, healthcheck }) => {
    const image = await buildImage(build.context, build.dockerfile);
    const env = { ...image.env, ...withOwnTmp(environment) };
    const exec = (command) => network.run(network.hosts[name], command, env, image.cwd);
    containers[name] = { exec, process: exec(image.command) };
    await expect.poll(async () => (await exec(healthcheck.test.slice(1))).exitCode, SLOWLY).toBe(0);
  };
  const inRegistry = async (line) => {
    const { exitCode, stdout, all } = await containers.registry.exec(line.split(" "));
    expect(exitCode, all).toBe(0);
    return stdout;
  };

  expect(steps).toEqual([
    "docker compose up --detach --wait registry",
    expect.stringContaining("docker compose exec -T registry meshctl invite"),
    "docker compose up --detach --wait",
    "docker compose exec registry meshctl list",
  ]);
  await up("registry", first.registry);
  const invite = await inRegistry(steps[1].match(/meshctl.*(?= >)/)[0]);
  await execa("sh", ["-c", `docker() { cat; }; ${steps[1]}`], { cwd: cli.cwd, input: invite });
  expect(statSync(join(cli.cwd, ".env.invite")).mode & 0o777).toBe(0o600);
  const services = await load();
  await Promise.all(["hello", "clock"].map((name) => up(name, services[name])));
  await expect.poll(() => inRegistry("meshctl list"), SLOWLY).toMatch(/clock.*hello/s);
  await expect.poll(() => inRegistry("meshctl call greet"), SLOWLY).toContain("It is teatime in Oslo");

  const body = toolCall("greet");
  expect((await https(`https://${network.hosts.hello}:8080/mcp`, undefined, { body })).status).toBe(403);
  expect((await containers.registry.exec(["meshctl", "call", "clock"])).all).toContain("may not call clock");

  // A laptop, to which the published port is localhost.
  const home = { MCP_MESH_HOME: tempFolder(), PATH: `${join(cli.cwd, ".meshctl/bin")}:${process.env.PATH}` };
  const address = network.newAddress();
  await network.forward(address, 8000, () => [[8000, network.hosts.registry]]);
  const joinLine = await inRegistry("meshctl invite --address https://localhost:8000");
  const laptop = await network.run(address, ["sh", "-ec", `${joinLine}; meshctl call greet --use-proxy`], home);
  expect(laptop.all).toContain("It is teatime in Oslo");

  // A new container has an empty /tmp, and takes the same CA from the database.
  containers.registry.process.kill("SIGTERM");
  await containers.registry.process;
  await up("registry", services.registry);
  await expect.poll(() => inRegistry("meshctl call greet"), SLOWLY).toContain("It is teatime in Oslo");

  const again = await cli.run("scaffold", "--compose");
  expect(stepsIn(again.stderr)).toEqual(steps.slice(2));
});

it("the charts put two registry replicas, an agent and a server on mutual TLS with no Secret but an invite", async () => {
  const cli = await project();
  const steps = stepsIn((await cli.run("scaffold", "--helm", "--tls")).stderr);
  const images = {};
  for (const step of steps.filter((line) => line.startsWith("docker build"))) {
    const [, name, dockerfile, context] = step.match(/IMAGES\/(\S+)" --file (\S+) (\S+)/);
    images[`images.test/${name}`] = await buildImage(join(cli.cwd, context), join(cli.cwd, dockerfile));
  }
  const flags = ["--namespace", "prod", "--set", "registry.port=9000"];
  const [core, ...agents] = steps
    .filter((line) => line.startsWith("helm install"))
    .map((line) => line.replace("$IMAGES", "images.test").replaceAll('"', "").split(" ").slice(2));
  const cluster = new Cluster(images, { "clock-secrets": { CLOCK_TOKEN: "teatime" } });
  const releases = [await template(cli.cwd, [...core, ...flags])];
  await cluster.install(releases[0]);
  const replicas = cluster.pods.filter(({ container }) => container.name === "registry");
  expect(replicas).toHaveLength(2);

  // The chart's notes and the scaffold give the same command.
  const invitation = steps.find((line) => line.startsWith("kubectl exec"));
  const notes = await helm(cli.cwd, ["install", ...core, ...flags, "--dry-run=client"]);
  expect(notes.stdout.replaceAll(" --namespace prod", "")).toContain(invitation);
  const [, command, creation] = invitation.match(/ -- (.*) \| kubectl (.*)/);
  const { stdout: invite, all } = await cluster.exec(replicas[0], command.split(" "));
  expect(invite, all).toContain("MCP_MESH_JOIN_TOKEN=");
  const secret = await execa(
    "sh",
    ["-c", `cat | "$0" ${creation} --dry-run=client --output yaml`, program("kubectl")],
    {
      input: invite,
      env: { KUBECONFIG: "/dev/null" },
    },
  );
  await cluster.install([parse(secret.stdout)]);

  // One finds the registry by its short name, and the other by its full one.
  const hosts = [[], ["--set", "registry.host=mcp-core-mcp-mesh-registry.prod.svc.cluster.local"]];
  releases.push(...(await Promise.all(agents.map((args, n) => template(cli.cwd, [...args, ...flags, ...hosts[n]])))));
  await cluster.install(releases.slice(1).flat());
  for (const release of releases) {
    expect(await cluster.test(release)).toMatchObject({ exitCode: 0 });
  }
  const run = async (replica, ...args) => (await cluster.exec(replica, ["meshctl", ...args])).all;
  for (const replica of replicas) {
    await expect.poll(() => run(replica, "call", "greet"), SLOWLY).toContain("It is teatime in Oslo");
  }

  await run(replicas[1], "machine", "revoke", "cluster");
  await expect.poll(() => run(replicas[0], "call", "greet"), SLOWLY).not.toContain("teatime");
});
