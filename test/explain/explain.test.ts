import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { dotView, mermaidView, reachableFrom, treeView } from "../../src/cli/graph-views.js";
import { connectRegistry } from "../../src/client/connect.js";
import { auditJson } from "../../src/query/audit-shape.js";
import { explainNeeds, explainSelector, fetchGraph, parseTags, pickAgent } from "../../src/query/explain.js";
import { httpServer } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { testMesh } from "../support/mesh.js";

const tool = (capability, more = {}) => ({ function_name: capability, capability, ...more });
const needing = (capability, ...dependencies) => tool(capability, { dependencies });
const verdicts = ({ candidates }) => candidates.map(({ agent_id, verdict, reason }) => [agent_id, verdict, reason]);

async function connected(url) {
  const registry = await connectRegistry(url, {});
  onTestFinished(() => registry.http.close());
  return registry;
}

/** A consumer, and a provider of weather for each way to win or lose. */
async function crowdedMesh() {
  const mesh = await testMesh();
  const registry = await connected(mesh.url);
  const weather = (more) => [tool("weather", { version: "2.1.0", tags: ["eu", "accurate"], ...more })];
  await mesh.register("pro-1", weather(), { name: "pro" });
  await mesh.register("pro-2", weather(), { name: "pro" });
  await mesh.register("older", weather({ version: "2.0.0" }));
  await mesh.register("rough", weather({ tags: ["eu"] }));
  await mesh.register("beta", weather({ tags: ["eu", "beta"] }));
  await mesh.register("untagged", weather({ tags: [] }));
  await mesh.register("ancient", weather({ version: "1.0.0" }));
  await mesh.register("abroad", weather(), { namespace: "other" });
  await mesh.register("stuck", weather({ dependencies: [{ capability: "radar", required: true }] }));
  await mesh.register("gone", weather({ version: "2.9.0" }));
  await registry.unregister("gone", 5000);
  const wanted = { capability: "weather", tags: ["eu", "+accurate", "-beta"], version: "^2" };
  await mesh.register("planner", [needing("plan", wanted, { capability: "wether" })]);
  return { mesh, registry };
}

describe("explanations", () => {
  it("judge every candidate, the unhealthy and the unavailable too", async () => {
    const { registry } = await crowdedMesh();
    const { needs } = await explainNeeds(registry, { agent_id: "planner" });
    expect(verdicts(needs[0])).toEqual([
      ["pro-1", "chosen", ""],
      ["pro-2", "replica", "shares the calls"],
      ["older", "fallback", "has a lower version than 2.1.0"],
      ["rough", "fallback", "scores 5, not 15"],
      ["stuck", "dropped", "is unavailable: required dep 'radar' unresolved"],
      ["gone", "dropped", "is unhealthy"],
      ["ancient", "dropped", "has version 1.0.0, not ^2"],
      expect.arrayContaining(["dropped", expect.stringContaining("tag")]),
      expect.arrayContaining(["dropped", expect.stringContaining("tag")]),
      ["abroad", "dropped", 'is in the namespace "other"'],
    ]);
    expect(needs[1]).toMatchObject({ index: 1, resolved: false, candidates: [], nearest: "weather" });
  });

  it("keep the keys and reasons that suites read", async () => {
    const { registry } = await crowdedMesh();
    const { count, events } = auditJson("planner", (await explainNeeds(registry, { agent_id: "planner" })).needs);
    expect(count).toBe(2);
    expect(events.map(({ trace }) => trace.chosen?.agent_id)).toEqual(["pro-1", undefined]);
    const evictions = events[0].trace.stages.flatMap(({ stage, evicted }) =>
      evicted.map(({ id, reason }) => `${stage} ${id} ${reason}`),
    );
    expect(evictions.sort()).toEqual([
      "health gone:weather Unhealthy",
      "health stuck:weather Unavailable",
      "namespace abroad:weather WrongNamespace",
      "tags beta:weather ExtraTagDisallowed",
      "tags untagged:weather MissingTag",
      "version ancient:weather VersionConstraintFailed",
    ]);
  });

  it("agree with the wiring that a consumer is handed, whatever it asks", async () => {
    const { mesh, registry } = await crowdedMesh();
    const tag = fc.constantFrom("eu", "+eu", "accurate", "+accurate", "-accurate", "+beta", "-beta");
    const selectors = fc.record({
      capability: fc.constant("weather"),
      tags: fc.array(fc.oneof(tag, fc.array(tag, { minLength: 1, maxLength: 2 })), { maxLength: 3 }),
      version: fc.constantFrom("", "^2", "<2.1", ">5"),
      namespace: fc.constantFrom("", "*", "other"),
    });
    const agrees = fc.asyncProperty(selectors, async (selector) => {
      const [slot] = (await mesh.register("asker", [needing("ask", selector)])).dependencies_resolved.ask;
      const handed = [slot, ...(slot.runners_up ?? [])].map(({ agent_id }) => agent_id).filter(Boolean);
      const { candidates } = await explainSelector(registry, selector, "default");
      expect(candidates.filter(({ verdict }) => verdict !== "dropped").map((each) => each.agent_id)).toEqual(handed);
      expect(candidates).toHaveLength(10);
    });
    await fc.assert(agrees, { numRuns: 40 });
  });

  it("cover a model's provider and the tools that its filter selects", async () => {
    const mesh = await testMesh();
    await mesh.register("model", [tool("llm")]);
    await mesh.register("a", [tool("search")]);
    await mesh.register("b", [tool("search", { version: "0.1.0" })]);
    await mesh.register("chat", [tool("chat", { llm_provider: {}, llm_filter: { filter_mode: "*" } })]);
    const { needs } = await explainNeeds(await connected(mesh.url), { agent_id: "chat" });
    expect(needs.map(({ kind }) => kind)).toEqual(["llm_provider", "llm_filter"]);
    expect(verdicts(needs[0])).toEqual([["model", "chosen", ""]]);
    expect(verdicts(needs[1]).sort()).toEqual([
      ["a", "chosen", ""],
      ["b", "fallback", "has a lower version than 1.0.0"],
      ["chat", "unused", "is the consumer's own"],
      ["model", "chosen", ""],
    ]);
  });

  it("are bounded, and say who is beyond the runners-up", async () => {
    const mesh = await testMesh();
    const tools = Array.from({ length: 250 }, (_, index) => tool("x", { function_name: `t${index}` }));
    await mesh.register("many", tools);
    const { candidates, omitted } = await explainSelector(await connected(mesh.url), { capability: "x" }, "default");
    expect([candidates.length, omitted]).toEqual([200, 50]);
    expect([candidates[31].verdict, candidates[32].verdict]).toEqual(["fallback", "unused"]);
  });

  it("refuse a bad selector, and a registry that cannot explain", async () => {
    const registry = await connected((await testMesh()).url);
    await expect(explainSelector(registry, { tag: ["a"] }, "default")).rejects.toThrow(/not valid.*tag/);
    await expect(explainSelector(registry, { version: "new" }, "default")).rejects.toThrow("not a version constraint");
    const other = await httpServer((_request, response) => response.writeHead(404).end("404 page not found"));
    await expect(fetchGraph(await connected(other.url))).rejects.toMatchObject({ code: "UNSUPPORTED" });
  });

  it("are of one agent: any replica, but not any of several names", async () => {
    const agents = await (await crowdedMesh()).registry.agents();
    expect(pickAgent(agents, "pro").name).toBe("pro");
    expect(() => pickAgent(agents, "p")).toThrow("names several agents");
  });

  it("read tags as they are typed", () => {
    const tag = fc.stringMatching(/^[+-]?[a-z]{1,5}$/);
    const lists = fc.array(fc.oneof(tag, fc.array(tag, { minLength: 2 })));
    const typed = (tags) => tags.map((term) => [term].flat().join(" | ")).join(", ");
    fc.assert(fc.property(lists, (tags) => void expect(parseTags(typed(tags))).toEqual(tags)));
  });
});

describe("the graph", () => {
  it("joins replicas, shows fallbacks and what is unresolved, and ends on a cycle", async () => {
    const mesh = await testMesh();
    for (const id of ["ping-1", "ping-2"]) {
      await mesh.register(id, [needing("ping", { capability: "pong" })], { name: "ping" });
    }
    await mesh.register("pong", [needing("pong", { capability: "ping" }, { capability: "ball" })]);
    await mesh.register("spare", [tool("pong", { version: "0.1.0" })]);
    await mesh.register("loner");
    const graph = await fetchGraph(await connected(mesh.url));
    expect(treeView(graph).split("\n")).toEqual([
      "loner",
      "ping ×2",
      "├─ ping: pong → pong:pong",
      "│  ├─ pong: ping → ping ×2:ping (see above)",
      "│  └─ pong: ball → unresolved",
      "└─ ping: pong → spare:pong (fallback)",
    ]);
    const pong = graph.nodes.filter(({ name }) => name === "pong");
    expect(reachableFrom(graph, pong).nodes.map(({ name }) => name)).toEqual(["pong", "ping", "spare"]);
  });

  it("keeps a capability's name inside its label", async () => {
    const mesh = await testMesh();
    await mesh.register("odd", [needing("t", { capability: '"]; x\n<b>\\' })]);
    const graph = await fetchGraph(await connected(mesh.url));
    expect(mermaidView(graph)).toContain('n0 -.->|"#34;#93;#59; x #60;b#62;#92;"| n1');
    expect(dotView(graph)).toContain(String.raw`n0 -> n1 [label="\"]; x <b>\\", style=dashed];`);
  });
});

it("audit, resolve and graph work from the command line", async () => {
  const { mesh } = await crowdedMesh();
  const cli = await workspace({}, { env: { MCP_MESH_REGISTRY_URL: mesh.url } });
  const [audit, oneDependency, resolved, unresolved, graph] = await Promise.all([
    cli.run("audit", "planner", "--explain"),
    cli.json("audit", "planner", "--function", "plan", "--dep", "1"),
    cli.json("resolve", "weather", "--tags", "-accurate,beta|none"),
    cli.fail("resolve", '{"capability": "weather", "version": "2.9.0"}'),
    cli.run("graph", "planner", "--format", "dot"),
  ]);
  expect(audit.stdout).toContain("plan, dependency 0: weather [eu, +accurate, -beta] ^2");
  expect(audit.stdout).toMatch(/chosen +pro-1:weather +15 +2\.1\.0/);
  expect(audit.stdout).toContain('No agent offers "wether". Did you mean "weather"?');
  expect(oneDependency).toMatchObject({ count: 1, events: [{ event_type: "dependency_unresolved" }] });
  expect(resolved.candidates[0]).toMatchObject({ agent_id: "beta", verdict: "chosen" });
  expect(unresolved).toContain("The nearest match is gone:weather, which is unhealthy.");
  expect(graph.stdout).toContain('label="pro ×2"');
  expect(graph.stdout).not.toContain("ancient");
});
