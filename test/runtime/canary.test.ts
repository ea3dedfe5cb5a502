import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { formatShare, parseErrorRate, parsePercent } from "../../src/protocol/canary.js";
import { readTally, since, summarise } from "../../src/registry/canaries/tally.js";
import { ErrorWindow } from "../../src/runtime/canary/error-window.js";
import { anyText, forAll } from "../fuzz/inputs.js";
import { http, httpServer } from "../support/basics.js";
import { call, testMesh } from "../support/mesh.js";
import { https, leaf, tlsMesh, withEnv } from "../support/tls.js";

const says = (answer, more = {}) => ({ name: "which", execute: () => answer, ...more });
const canaryIn = (mesh, percent, tool = says("new"), env = {}) =>
  withEnv({ MCP_MESH_CANARY: String(percent), ...env }, () => mesh.agent({ name: "w", version: "2.0.0" }, tool));
const change = (mesh, agent, body) => http(`${mesh.url}/canaries/${agent.id}`, { method: "PATCH", body });

/** How many of so many calls the canary answers. */
async function newAnswers(calling, count) {
  let found = 0;
  for (let made = 0; made < count; made++) {
    found += Number((await calling(made)) === "new");
  }
  return found;
}

describe("a canary", () => {
  it("takes its share of the calls, whatever its version, and the registry counts both sides", async () => {
    const mesh = await testMesh();
    const stable = await mesh.agent("w", says("old"));
    await mesh.agent("w", says("old"));
    // This one is from before the canary, so it is not compared.
    await call(stable, "which");
    const canary = await canaryIn(mesh, 30, says("new", { version: "2.0.0" }));
    await http(`${mesh.url}/canaries`);
    const which = await mesh.proxy("which");

    const share = await newAnswers(() => which({}), 600);
    expect(share).toBeGreaterThan(120);
    expect(share).toBeLessThan(240);
    expect((await http(`${mesh.url}/canaries?name=w`)).json.canaries).toMatchObject([
      {
        percent: 30,
        stable: { versions: ["1.0.0"], replicas: 2, measured: 2, calls: 600 - share, errors: 0 },
        canary: { versions: ["2.0.0"], replicas: 1, calls: share, errors: 0 },
      },
    ]);

    expect((await change(mesh, canary, { percent: 100 })).status).toBe(204);
    await expect.poll(() => newAnswers(() => which({}), 50)).toBe(50);
    await change(mesh, canary, { percent: 0 });
    await expect.poll(() => newAnswers(() => which({}), 50)).toBe(0);
    expect((await change(mesh, canary, { percent: 101 })).status).toBe(400);
    expect((await change(mesh, stable, { percent: 5 })).status).toBe(404);
  });

  it("is never told to a consumer that cannot split calls, even when it is the only one left", async () => {
    const mesh = await testMesh();
    const stable = await mesh.agent("w", says("old"));
    await canaryIn(mesh, 100, says("new", { version: "9.0.0" }));
    const tools = [{ function_name: "f", dependencies: [{ capability: "which" }] }];
    const wiring = async () => (await mesh.register("python", tools)).dependencies_resolved.f[0];
    expect(await wiring()).toMatchObject({ agent_id: stable.id });
    expect((await wiring()).runners_up).toBeUndefined();
    await stable.stop();
    expect(await wiring()).toMatchObject({ status: "unresolved" });
  });

  it("is not crowded out by more stable replicas than a consumer is told of", async () => {
    const mesh = await testMesh();
    for (let count = 0; count < 40; count++) {
      await mesh.register(`w-${count}`, [{ function_name: "which", capability: "which" }], { name: "w" });
    }
    await canaryIn(mesh, 100);
    expect(await (await mesh.proxy("which"))({})).toBe("new");
  });

  it("takes nothing from another agent that ranks above its own", async () => {
    const mesh = await testMesh();
    await mesh.agent("better", says("better", { version: "3.0.0" }));
    await mesh.agent("w", says("old"));
    await canaryIn(mesh, 100, says("new", { version: "4.0.0" }));
    expect(await (await mesh.proxy("which"))({})).toBe("better");
  });

  it("keeps a session on its side when the share changes, and every consumer picks the same side", async () => {
    const mesh = await testMesh();
    await mesh.agent("w", says("old"));
    const canary = await canaryIn(mesh, 50);
    const [first, second] = [await mesh.proxy("which"), await mesh.proxy("which", { name: "other" })];
    const sides = (proxy) => Promise.all(Array.from({ length: 40 }, (_, n) => proxy({}, { sessionId: `user-${n}` })));
    const before = await sides(first);
    expect(new Set(before)).toEqual(new Set(["old", "new"]));
    expect(await sides(second)).toEqual(before);

    for (const [percent, answers] of [
      [100, 20],
      [0, 0],
    ]) {
      await change(mesh, canary, { percent });
      await expect.poll(() => newAnswers(() => first({}), 20)).toBe(answers);
      expect(await sides(first)).toEqual(before);
    }
  });

  it("hands a call that it refuses or never gets to the stable version", async () => {
    const mesh = await testMesh();
    await mesh.agent("w", says("old"));
    const full = await withEnv({ MCP_MESH_CANARY: "100" }, () => mesh.agent("w", says("new")));
    full.runtime.inbound.admission.close();
    const tools = [{ function_name: "which", capability: "which" }];
    await mesh.register("w-gone", tools, { name: "w", canary: { percent: 100 } });
    const which = await mesh.proxy("which");
    for (let count = 0; count < 20; count++) {
      expect(await which({})).toBe("old");
    }
  });

  it("calls its own version of its agent's other tools, and so does the stable version", async () => {
    const mesh = await testMesh();
    const outer = { name: "outer", dependencies: ["which"], execute: (_args, which) => which({}) };
    const stable = await mesh.agent("w", says("old"), outer);
    const canary = await withEnv({ MCP_MESH_CANARY: "50" }, () => mesh.agent("w", says("new"), outer));
    expect(await newAnswers(() => call(stable, "outer"), 30)).toBe(0);
    expect(await newAnswers(() => call(canary, "outer"), 30)).toBe(30);
  });

  it("withdraws by itself when too many of its calls fail, and stays out", async () => {
    const mesh = await testMesh();
    await mesh.agent("w", says("old"));
    const failing = says("", { execute: () => Promise.reject(new Error("bad deploy")) });
    const canary = await canaryIn(mesh, 100, failing, { MCP_MESH_CANARY_MAX_ERROR_RATE: "5%" });
    const which = await mesh.proxy("which");
    await expect.poll(() => which({}).catch(() => "failed"), { interval: 1 }).toBe("old");

    const entry = (await mesh.listed()).find(({ id }) => id === canary.id);
    expect(entry.canary.aborted).toMatch(/calls failed \(100%\), and the limit is 5%/);
    expect((await change(mesh, canary, { percent: 50 })).status).toBe(409);
  });

  it("does not join a registry that would take it for an ordinary replica", async () => {
    const paths = [];
    const old = await httpServer((request, response) => {
      paths.push(request.url);
      response.writeHead(404).end();
    });
    const mesh = await testMesh();
    const agent = withEnv({ MCP_MESH_CANARY: "10" }, () => mesh.create({ name: "w", registryUrl: old.url }));
    await expect(agent.start()).rejects.toThrow("does not support canaries");
    expect(paths).not.toContain("/heartbeat");
  });

  it("on TLS takes changes only from the registry, and that only from its own entity", async () => {
    const mesh = await tlsMesh();
    const canary = await canaryIn(mesh, 10);
    const body = { percent: 100 };
    const direct = await https(`${canary.url}/canary`, leaf(mesh.authority, "other"), { body });
    expect(direct.status).toBe(403);
    const partner = leaf(await mesh.addPartner("acme"), "spy", { domain: "acme.example" });
    expect((await https(`${mesh.url}/agents`, partner)).status).toBe(200);
    expect((await https(`${mesh.url}/canaries/${canary.id}`, partner, { method: "PATCH", body })).status).toBe(403);
    expect((await https(`${mesh.url}/canaries`, partner)).json.canaries).toEqual([]);

    expect((await mesh.ask(`/canaries/${canary.id}`, { method: "PATCH", body })).status).toBe(204);
    expect((await mesh.ask("/canaries")).json.canaries).toMatchObject([{ percent: 100, canary: { measured: 1 } }]);
  });
});

it("reads shares and error rates as people write them", () => {
  expect(["10", "10%", "0.5", " 100 ", "0"].map(parsePercent)).toEqual([10, 10, 0.5, 100, 0]);
  expect(["5%", "5", "0.05", "0.07", "0.5%", "1"].map(parseErrorRate)).toEqual([5, 5, 5, 7, 0.5, 1]);
  expect(["", "-1", "101", "1e1", "ten", "5%%"].map(parsePercent).filter((value) => value !== undefined)).toEqual([]);
  expect(formatShare(1, 3)).toBe("33.3%");
  forAll(anyText, (text) => {
    expect(parseErrorRate(text) ?? 0).toBeGreaterThanOrEqual(0);
    expect(parseErrorRate(text) ?? 0).toBeLessThanOrEqual(100);
  });
});

it("judges the latest calls, so a long good run does not hide a bad minute, and a few calls prove nothing", () => {
  const early = new ErrorWindow();
  early.add({ calls: 19, errors: 19 });
  expect(early.excess(5)).toBeUndefined();

  forAll(fc.array(fc.integer({ min: 0, max: 50 }), { minLength: 1, maxLength: 300 }), (batches) => {
    const window = new ErrorWindow();
    let calls = 0;
    for (const batch of batches) {
      calls += batch;
      window.add({ calls, errors: 0 });
    }
    expect(window.excess(0)).toBeUndefined();
    window.add({ calls: calls + 30, errors: 30 });
    expect(window.excess(10)).toContain("30 of its last");
  });
});

it("sums an agent's tools from its metrics, whatever they are named", () => {
  const metrics = (fast, slow) =>
    [
      `mesh_tool_calls_total{tool="a} 5"} ${fast}`,
      `mesh_tool_calls_total{tool="b"} ${slow}`,
      `mesh_tool_errors_total{tool="b"} ${slow}`,
      `mesh_tool_calls_shed_total{tool="b"} 99`,
      `mesh_tool_duration_seconds_bucket{tool="a} 5",le="0.001"} ${fast}`,
      `mesh_tool_duration_seconds_bucket{tool="a} 5",le="1"} ${fast}`,
      `mesh_tool_duration_seconds_bucket{tool="b",le="1"} ${slow}`,
      `mesh_tool_duration_seconds_bucket{tool="b",le="+Inf"} ${slow}`,
      `mesh_tool_duration_seconds_sum{tool="b"} ${slow}`,
    ].join("\n");
  const tally = since(readTally(metrics(10, 1)), readTally(metrics(100, 11)));
  expect(summarise([tally])).toEqual({ calls: 100, errors: 10, mean_ms: 100, p99_ms: 1000 });
});
