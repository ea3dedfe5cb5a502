import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { createApp } from "../../src/registry/app.js";
import { readRegistryConfig } from "../../src/registry/config.js";
import { ROUTES } from "../../src/registry/routes/index.js";
import { openApi } from "../../src/registry/routes/openapi.js";
import { readRecord } from "../../src/supervisor/records.js";
import { readEnvFile } from "../../src/system/env-file.js";
import { findHome } from "../../src/system/home.js";
import { ROOT, writeFiles } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { tlsMesh } from "../support/tls.js";
import { SURFACE } from "./facts.js";
import { expectRecorded, RECORDING } from "./record.js";

it.each(Object.entries(SURFACE))("has the %s that are recorded", (name, collect) => expectRecorded(name, collect()));

describe("the OpenAPI file", () => {
  it("is what the schemas give", () => {
    const file = join(ROOT, "openapi.json");
    if (RECORDING) {
      writeFileSync(file, `${JSON.stringify(openApi(ROUTES), null, 2)}\n`);
    }
    expect(JSON.parse(readFileSync(file, "utf8")), "Run `npm run surface`").toEqual(
      JSON.parse(JSON.stringify(openApi(ROUTES))),
    );
  });

  it("has the registry's routes, and no others", () => {
    const { routes } = createApp({ config: readRegistryConfig({}), tracing: {}, directory: {}, security: {} });
    const served = routes
      .filter(({ method, path }) => method !== "ALL" && !path.endsWith("*"))
      .map(({ method, path }) => `${path === "/heartbeat/:id" ? "HEAD" : method} ${path.replace(/:(\w+)/g, "{$1}")}`);
    expect(served.sort()).toEqual(Object.keys(ROUTES).sort());
  });

  it("describes every field of what a busy registry answers", async () => {
    const mesh = await tlsMesh();
    const check = async (route, path = route.split(" ")[1], body = undefined) => {
      const { status, json } = await mesh.ask(path, { method: route.split(" ")[0], body });
      // Parsing drops a field that the schema lacks.
      expect(ROUTES[route].replies[status]?.parse(json), route).toEqual(json);
      return json;
    };
    await mesh.addPartner("partner");
    const selector = { capability: "fx", tags: [["a", "b"]], version: ">=1" };
    const tools = [
      { function_name: "rate", capability: "fx", tags: ["a"], kwargs: { a: 1 }, inputSchema: { type: "object" } },
      { function_name: "chat", capability: "llm" },
      { function_name: "quote", dependencies: [selector, { capability: "fz", required: true }] },
      { function_name: "ask", llm_provider: {}, llm_filter: { filter: ["fx"] } },
    ];
    const surfaces = [{ path: "/a", skill_id: "a" }];
    for (const agent_id of ["a", "b"]) {
      await check("POST /heartbeat", "/heartbeat", { agent_id, http_port: 9, heartbeat_interval: 5, tools, surfaces });
    }
    for (const id of ["t1", "t2"]) {
      const spans = [[id, "s", null, "tool", "rate", Date.now(), 1, "failed", { a: 1 }], []];
      await check("POST /trace/spans", "/trace/spans", { agent_id: "a", agent_name: "a", runtime: "python", spans });
    }
    await check("POST /admin/rotate");
    await check("GET /agents", "/agents?schemas=true");
    await check("GET /explain/selector", `/explain/selector?selector=${encodeURIComponent(JSON.stringify(selector))}`);
    for (const id of ["t", "t1"]) {
      await check("GET /trace/{id}", `/trace/${id}`);
    }
    const plain = Object.keys(ROUTES).filter((route) => /^GET [^{]*$/.test(route) && !/metrics|selector/.test(route));
    for (const route of plain) {
      await check(route);
    }
  });
});

it("opens a home that format 1 was stored in", async () => {
  const cli = await workspace({}, { env: { DEFAULT_TIMEOUT_THRESHOLD: "600" } });
  cpSync(join(import.meta.dirname, "stored/1/home"), cli.home, { recursive: true });
  cpSync(join(import.meta.dirname, "stored/1/project"), cli.cwd, { recursive: true });
  const authority = readFileSync(join(cli.home, "tls/ca.pem"), "utf8");
  await cli.run("start", "mesh.yaml", "-d", "--tls-auto", "--db-path", join(cli.home, "registry.json"));
  const [listing, entities, config, answer] = await Promise.all([
    cli.json("list", "--all"),
    cli.json("entity", "list"),
    cli.json("config"),
    cli.call("setting"),
  ]);
  const agent = (id) => listing.agents.find((each) => each.id === id);
  expect(agent("shop-1")).toMatchObject({ status: "healthy", dependency_resolutions: [{ provider_agent_id: "fx-1" }] });
  expect(agent("fx-1")).toMatchObject({ tools: [{ capability: "fx", version: "2.1.0", tags: ["eur"] }] });
  expect(entities.entities).toMatchObject([{ name: "partner" }]);
  expect(config).toMatchObject({ startup_timeout: 45 });
  expect(answer).toBe("from the stack file");
  expect(readFileSync(join(cli.home, "tls/ca.pem"), "utf8")).toBe(authority);
  expect(readRecord(findHome(cli.env), "crasher")).toMatchObject({ state: "failed", file: "/agents/crasher.ts" });
});

it("opens the machines, invites and replaced CA that format 2 added to a home", async () => {
  const stored = (name) => join(import.meta.dirname, "stored/2", name);
  const cli = await workspace();
  const far = await workspace({}, { env: { MCP_MESH_REGISTRY_PORT: "" } });
  cpSync(stored("home"), cli.home, { recursive: true });
  cpSync(stored("registry-port.json"), join(cli.home, `tls/registry-${cli.port}.json`));
  cpSync(stored("joined"), join(far.home, "tls/joined"), { recursive: true });
  const machine = readFileSync(stored("joined/machine.json"), "utf8").replace("22120", `${cli.port}`);
  writeFiles(far.home, { "tls/joined/machine.json": machine });

  expect((await cli.run("start", "--registry-only", "-d")).stderr).toContain("Started a registry at https:");
  expect((await cli.json("machine", "list")).machines).toMatchObject([
    { name: "far", status: "active" },
    { name: "gone", status: "revoked" },
    { name: "pods", may_run: ["cart-*"] },
  ]);
  expect((await far.run("list")).stdout).toContain("Registry: running");
  const container = await workspace(
    {},
    { env: { ...readEnvFile(stored("invite.txt")), MCP_MESH_REGISTRY_PORT: `${cli.port}` } },
  );
  expect((await container.run("list")).stdout).toContain("Registry: running");
});

it("tells an edit from what format 1 of a scaffold generated", async () => {
  const cli = await workspace({ "other.ts": agentFile("other") });
  cpSync(join(import.meta.dirname, "stored/1/compose"), cli.cwd, { recursive: true });
  const compose = () => readFileSync(join(cli.cwd, "docker-compose.yml"), "utf8");
  cli.write({ "docker-compose.yml": `${compose()}x-mine: kept\n` });
  await cli.run("scaffold", "--compose");
  // The service of an agent that is gone is removed only if it is known to be unedited.
  expect(Object.keys(parse(compose()).services)).toEqual(["postgres", "registry", "other"]);
  expect(parse(compose())["x-mine"]).toBe("kept");
});
