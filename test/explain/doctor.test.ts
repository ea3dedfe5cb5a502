import { chmodSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { connectRegistry } from "../../src/client/connect.js";
import { examine } from "../../src/doctor/doctor.js";
import { writeRecord } from "../../src/supervisor/records.js";
import { findHome } from "../../src/system/home.js";
import { createAuthority, issueLeaf } from "../../src/tls/authority.js";
import { readTlsConfig } from "../../src/tls/config.js";
import { freePort, httpServer, tempFolder, writeFiles } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { testMesh } from "../support/mesh.js";

const DAY_MS = 86_400_000;

/** The results by id, and in `faults` the ids of those that warn or fail. */
async function checkUp(registryUrl, { env: given = {}, ...more } = {}) {
  const env = { MCP_MESH_HOME: tempFolder(), ...given };
  const connect = async () => {
    const registry = await connectRegistry(registryUrl, env);
    onTestFinished(() => registry.http.close());
    return registry;
  };
  const machine = { home: findHome(env), cwd: tempFolder(), nodeVersion: process.versions.node };
  const results = await examine({ ...machine, env, registryUrl, tls: readTlsConfig(env), connect, ...more });
  const faults = results.filter(({ remedy }) => remedy).map(({ id, status }) => `${id} ${status}`);
  return { ...Object.fromEntries(results.map((result) => [result.id, result])), faults };
}

it("finds nothing wrong with a sound mesh, on TLS too", async () => {
  const mesh = await testMesh();
  await mesh.agent("fine", { name: "hello", execute: () => "hi" });
  expect(await checkUp(mesh.url)).toMatchObject({ faults: [], endpoints: { status: "ok" } });

  const secure = await testMesh({ MCP_MESH_TLS_PROVIDER: "local" });
  expect(await checkUp(secure.url, { env: secure.env })).toMatchObject({ faults: [], expiry: { status: "ok" } });
});

it("tells a missing registry from a stranger on its port, and skips what builds on it", async () => {
  const missing = await checkUp(`http://127.0.0.1:${await freePort()}`);
  expect(missing.faults).toEqual(["registry failed"]);
  expect(missing.required).toMatchObject({ status: "skipped", details: ["the registry check failed"] });
  const stranger = await httpServer((_request, response) => response.end("{}"));
  expect((await checkUp(stranger.url)).registry.details[0]).toContain("is not a registry");
});

it("warns of a registry of another version, and skips what MCP Mesh's cannot answer", async () => {
  const registryOf = (meshctl) =>
    httpServer(({ url }, response) => {
      response.statusCode = url.startsWith("/explain") ? 404 : 200;
      response.end(JSON.stringify({ service: "mcp-mesh-registry", meshctl }));
    });
  expect((await checkUp((await registryOf("0.0.1")).url)).faults).toEqual(["version warning"]);
  const skipped = { status: "skipped" };
  expect(await checkUp((await registryOf()).url)).toMatchObject({ faults: [], version: skipped, required: skipped });
});

it("names the nearest match of each unresolved dependency", async () => {
  const mesh = await testMesh();
  await mesh.agent("sky", { name: "weather", version: "1.0.0", execute: () => "" });
  const dependencies = [{ capability: "weather", version: ">=2", required: true }, { capability: "wether" }];
  await mesh.register("planner", [{ function_name: "plan", dependencies }], { http_port: 0 });
  const { faults, required, optional } = await checkUp(mesh.url);
  expect(faults).toEqual(["required failed", "optional warning"]);
  expect(required.details[0]).toMatch(/planner:plan needs weather >=2\. .* sky-\w+:weather, which has version 1\.0\.0/);
  expect(optional.details[0]).toContain('Did you mean "weather"?');
});

it("finds shared and dead ports, and dials only loopback", async () => {
  const mesh = await testMesh();
  const dead = await freePort();
  await mesh.register("first", [], { http_port: dead });
  await mesh.register("second", [], { http_port: dead });
  await mesh.register("remote", [], { http_host: "remote.invalid" });
  const registry = await connectRegistry(mesh.url, {});
  onTestFinished(() => registry.http.close());
  const dialled = new Set();
  const request = registry.http.request.bind(registry.http);
  vi.spyOn(registry.http, "request").mockImplementation((peer, ...rest) => {
    dialled.add(peer.origin);
    return peer.origin.includes("remote") ? Promise.reject(new Error("not sent")) : request(peer, ...rest);
  });
  const { faults, ports, endpoints } = await checkUp(mesh.url, { connect: async () => registry });
  expect(faults).toEqual(["ports warning", "endpoints failed"]);
  expect(ports.details[0]).toContain("first and second");
  expect(endpoints.details).toHaveLength(2);
  expect([...dialled]).toEqual([mesh.url, `http://127.0.0.1:${dead}`]);
});

it("examines the machine", async () => {
  const { url } = await testMesh();
  const env = { MCP_MESH_HOME: tempFolder({ "registry.json.corrupt-1": "" }), PATH: tempFolder({ java: "" }) };
  chmodSync(join(env.PATH, "java"), 0o755);
  const home = findHome(env);
  const processes = [{ pid: process.pid, started: "another time" }];
  writeRecord(home, { key: "old", name: "old", registryUrl: url, processes, state: "running" });
  chmodSync(home.pids, 0o755);
  const found = await checkUp(url, { env, nodeVersion: "20.18.1", cwd: tempFolder({ "shop/pom.xml": "" }) });
  expect(found.faults).toEqual(["node failed", "secrets warning", "state warning", "toolchains warning"]);
  expect(found.state.details).toEqual([expect.stringContaining("old is"), expect.stringContaining("corrupt")]);
  expect(found.toolchains.details).toEqual(["shop/pom.xml needs mvn, which is not on PATH."]);
  expect((await checkUp(url, { env: { MCP_MESH_HOME: join(env.PATH, "java/home") } })).faults).toEqual(["home failed"]);
});

it("examines certificates", async () => {
  const authority = createAuthority(10 * DAY_MS);
  const request = { commonName: "me", spiffeId: "spiffe://test/cli/me", hosts: [], lifetimeMs: DAY_MS };
  const { cert, key } = issueLeaf(authority, request);
  const home = tempFolder({ cert, key, ca: String(authority.certificate), "tls/entities/acme.pem": "rubbish" });
  const [MCP_MESH_TLS_CERT, MCP_MESH_TLS_KEY, MCP_MESH_TLS_CA] = ["cert", "key", "ca"].map((file) => join(home, file));
  const env = { MCP_MESH_HOME: home, MCP_MESH_TLS_CERT, MCP_MESH_TLS_KEY, MCP_MESH_TLS_CA };
  const url = `https://127.0.0.1:${await freePort()}`;
  const { certificates, expiry, entities } = await checkUp(url, { env });
  expect(certificates.status).toBe("ok");
  expect(expiry.details).toEqual([expect.stringContaining("development CA")]);
  expect(entities.details).toEqual([expect.stringContaining('"acme" is not trusted')]);

  writeFiles(home, { key: issueLeaf(authority, request).key });
  const mismatched = await checkUp(url, { env });
  expect(mismatched.certificates).toMatchObject({ status: "failed", details: [expect.stringContaining("its key")] });
  expect(mismatched.endpoints.details).toEqual(["the certificates check failed"]);
});

it("exits 1 for a failure, and 0 for a warning", async () => {
  const mesh = await testMesh();
  await mesh.register("a", [{ function_name: "t", dependencies: [{ capability: "x" }] }], { http_port: 0 });
  const cli = await workspace();
  const [warned, failed] = await Promise.all([cli.json("doctor", "--registry-url", mesh.url), cli.spawn(["doctor"])]);
  expect(warned.ok).toBe(true);
  expect(warned.checks.at(-1)).toMatchObject({ id: "optional", status: "warning" });
  expect(failed.exitCode).toBe(1);
  expect(failed.stdout).toMatch(/failed +The registry answers\n +No registry answers.*\n +→ Start a mesh/);
});
