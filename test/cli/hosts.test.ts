import { chmodSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { readAgentConfig } from "../../src/runtime/config.js";
import { planStart } from "../../src/supervisor/plan.js";
import { tempFolder } from "../support/basics.js";
import { says, workspace } from "../support/cli.js";

it.each([
  ["127.0.0.4", "http://127.0.0.4:", []],
  ["127.0.0.4", "https://127.0.0.4:", ["--tls-auto"]],
  ["::1", "http://[::1]:", []],
  ["::1", "https://[::1]:", ["--tls-auto"]],
])("an agent with HOST=%s is called at %s", async (HOST, origin, flags) => {
  const cli = await workspace({ "a.ts": says("a", '"here"') }, { env: { HOST } });
  expect((await cli.run("start", "a.ts", "-d", ...flags)).all).toContain(` at ${origin}`);
  expect(await cli.call("a")).toBe("here");
});

it("each agent of a stack advertises its own HOST", async () => {
  const stack = "agents:\n  - { path: a.ts, env: { HOST: 127.0.0.5 } }\n  - b.ts\n";
  const cli = await workspace({ "a.ts": says("a", '"A"'), "b.ts": says("b", '"B"'), "mesh.yaml": stack });
  await cli.run("start", "mesh.yaml", "-d");
  const hosts = (await cli.healthy()).map(({ endpoint }) => new URL(endpoint).hostname);
  expect(hosts.sort()).toEqual(["127.0.0.1", "127.0.0.5"]);
  expect(await cli.call("a")).toBe("A");
});

it.each([
  [{ HOST: "10.0.0.5", POD_IP: "10.0.0.9" }, "10.0.0.5"],
  [{ HOST: "0.0.0.0", POD_IP: "10.0.0.9" }, "10.0.0.9"],
  [{ HOST: "::", POD_IP: "fd00::9" }, "fd00::9"],
  [{ HOST: "0.0.0.0", POD_IP: "fd00::9" }, expect.not.stringContaining(":")],
  [{ HOST: "::0" }, expect.not.stringMatching(/^[0:]+$/)],
  [{ HOST: "::1", MCP_MESH_HTTP_HOST: "localhost" }, "::1"],
  [{ HOST: "10.0.0.5", MCP_MESH_HTTP_HOST: "shop" }, "shop"],
])("with %j an agent advertises %s", (env, host) => {
  expect(readAgentConfig({ name: "a" }, env).advertisedHost).toEqual(host);
});

const REMOTE = { MCP_MESH_REGISTRY_URL: "http://registry:8000" };

it.each([
  ["a.py", {}, { HOST: "127.0.0.1", MCP_MESH_HTTP_HOST: "127.0.0.1" }],
  ["a.py", { HOST: "127.0.0.4" }, { HOST: "127.0.0.4", MCP_MESH_HTTP_HOST: "127.0.0.4" }],
  ["a.py", { HOST: "[::1]" }, { HOST: "::1", MCP_MESH_HTTP_HOST: "::1" }],
  ["a.py", { HOST: "10.0.0.5", ...REMOTE }, { HOST: "10.0.0.5", MCP_MESH_HTTP_HOST: "10.0.0.5" }],
  ["a.py", { HOST: "10.0.0.5", MCP_MESH_HTTP_HOST: "shop" }, { HOST: "10.0.0.5", MCP_MESH_HTTP_HOST: "shop" }],
  ["a.py", { MCP_MESH_HTTP_HOST: "fd00::9" }, { HOST: "::", MCP_MESH_HTTP_HOST: "fd00::9" }],
  ["a.py", REMOTE, {}],
  ["a.jar", {}, { SERVER_ADDRESS: "127.0.0.1", MCP_MESH_HTTP_HOST: "127.0.0.1" }],
  ["a.jar", { HOST: "10.0.0.5" }, { HOST: "10.0.0.5", SERVER_ADDRESS: "10.0.0.5", MCP_MESH_HTTP_HOST: "10.0.0.5" }],
  ["a.jar", { SERVER_ADDRESS: "127.0.0.4" }, { SERVER_ADDRESS: "127.0.0.4", MCP_MESH_HTTP_HOST: "127.0.0.4" }],
  ["a.jar", REMOTE, { HOST: "0.0.0.0" }],
])("%s with %j is given %j", (file, given, expected) => {
  const folder = tempFolder({ [file]: "", python3: "#!/bin/sh\necho ready", java: "#!/bin/sh" });
  for (const program of ["python3", "java"]) {
    chmodSync(join(folder, program), 0o755);
  }
  const env = { PATH: folder, MCP_MESH_HOME: folder, ...given };
  const [agent] = planStart({ entries: [{ path: join(folder, file) }], env, replicas: 1 }).agents;
  const { HOST, SERVER_ADDRESS, MCP_MESH_HTTP_HOST } = agent.env;
  expect({ HOST, SERVER_ADDRESS, MCP_MESH_HTTP_HOST }).toEqual(expected);
});
