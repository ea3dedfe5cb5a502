import { expect, it, onTestFinished } from "vitest";
import { startDashboard } from "../../src/dashboard/server.js";
import { z } from "../../src/index.js";
import { createLogger } from "../../src/system/log.js";
import { http } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";

async function dashboardOf(mesh, env = {}) {
  const files = { "index.html": "<p>page</p>" };
  const options = { env: { MCP_MESH_REGISTRY_URL: mesh.url, ...env }, port: 0, files, log: createLogger("info") };
  const dashboard = await startDashboard(options);
  onTestFinished(dashboard.stop);
  const { origin, hash } = new URL(dashboard.url);
  const authorization = `Bearer ${hash.replace("#token=", "")}`;
  const ask = (path, { headers, body } = {}) => http(origin + path, { body, headers: { authorization, ...headers } });
  return { origin, authorization, ask };
}

it("gives the page to anyone here, and the mesh only for the token", async () => {
  const { origin, authorization, ask } = await dashboardOf(await testMesh());
  expect(origin).toMatch(/^http:\/\/127\.0\.0\.1:/);
  const page = await http(origin);
  expect(page.text).toBe("<p>page</p>");
  expect(page.headers["content-security-policy"]).toMatch(/default-src 'none'; script-src 'self';.*frame-ancestors/);
  expect((await ask("/api/mesh")).json).toMatchObject({ nodes: [], agents: [] });

  for (const path of ["/api/mesh", "/api/needs", "/api/schema", "/api/traces", "/api/traces/abc", "/%61pi/mesh"]) {
    expect((await http(origin + path)).status, path).toBe(401);
  }
  expect((await http(`${origin}/api/call`, { body: {} })).status).toBe(401);
  for (const wrong of ["Bearer ", `${authorization.slice(0, -1)}x`, `${authorization}0`]) {
    expect((await ask("/api/mesh", { headers: { authorization: wrong } })).status).toBe(401);
  }
  for (const path of ["/constructor", "/..%2fpackage.json", "/api/traces/..%2Fagents", "/api/traces/status"]) {
    expect((await ask(path)).status, path).toBe(404);
  }
});

it("refuses other sites, even with the token", async () => {
  const { ask } = await dashboardOf(await testMesh());
  for (const headers of [{ host: "rebound.example" }, { origin: "https://site.example" }]) {
    expect((await ask("/api/mesh", { headers })).status).toBe(403);
  }
});

it("calls a tool with a trace id, and reports what is wrong with a call", async () => {
  const mesh = await testMesh();
  const add = { name: "add", parameters: z.object({ a: z.number() }), execute: ({ a }) => a + 1 };
  const agent = await mesh.agent("sums", add);
  const spy = await mesh.fake("spy", { capability: "look" }, ({ reply }) => reply({ content: [] }));
  const { ask } = await dashboardOf(mesh, { MCP_MESH_MAX_BODY_BYTES: "1000" });
  const which = `?agent=${agent.id}&tool=add`;

  expect((await ask(`/api/schema${which}`)).json.required).toEqual(["a"]);
  expect((await ask(`/api/call${which}`, { body: { a: 1 } })).json.result.content[0].text).toBe("2");
  expect((await ask(`/api/call${which}`, { body: { a: "1" } })).json.result.isError).toBe(true);
  expect((await ask(`/api/call${which}`, { body: "[" })).status).toBe(400);
  expect((await ask(`/api/call${which}`, { body: { a: "x".repeat(1000) } })).json.error).toContain("over the limit");
  expect((await ask("/api/call?agent=sums&tool=nope", { body: {} })).json.error).toContain("no agent found");

  const { trace_id } = (await ask("/api/call?agent=spy&tool=look", { body: {} })).json;
  expect(trace_id).toMatch(/^[\da-f]{32}$/);
  expect(spy.requests[0].headers["x-trace-id"]).toBe(trace_id);
  expect(spy.requests[0].headers.authorization).toBeUndefined();
});

it("outlives the registry", async () => {
  const mesh = await testMesh();
  const { ask } = await dashboardOf(mesh);
  await mesh.stopRegistry();
  expect(await ask("/api/mesh")).toMatchObject({ status: 502, json: { code: "REGISTRY_UNREACHABLE" } });
  await mesh.startRegistry();
  expect((await ask("/api/mesh")).status).toBe(200);
});
