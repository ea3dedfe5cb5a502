import { join } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { drawTree } from "../../src/protocol/trace-tree.js";
import { httpServer, ROOT } from "../support/basics.js";
import { workspace } from "../support/cli.js";
import { testMesh } from "../support/mesh.js";
import { report, row } from "../support/traces.js";

const at = (url) => workspace({}, { env: { MCP_MESH_REGISTRY_PORT: "", MCP_MESH_REGISTRY_URL: url } });

it("draws a call to the demo across three agents, and a failover as two attempts", async () => {
  const cli = await workspace();
  const files = ["planner", "flights", "weather-basic"].map((name) => join(ROOT, `examples/trip-planner/${name}.ts`));
  await cli.run("start", ...files, "-d");
  const traced = async () => {
    const { stderr } = await cli.run("call", "plan_trip", '{"city": "Oslo"}', "--trace");
    return (await cli.run("trace", /Trace ID: (\w{8})/.exec(stderr)[1])).stdout;
  };
  const tree = await traced();
  expect(tree).toMatch(/succeeded in .*: 3 spans across 3 agents\n\nplan_trip +planner .*✓\n/);
  expect(tree).toMatch(/├─ search_flights +flights .*✓\n└─ rough_forecast +weather-basic .*✓$/);

  // A better provider that has died, and that the registry has yet to miss.
  const dead = await httpServer((_, response) => response.destroy());
  const tools = [
    { function_name: "forecast", capability: "weather", tags: ["accurate"], kwargs: { idempotent: true } },
  ];
  const body = JSON.stringify({ agent_id: "weather-pro", http_host: "127.0.0.1", http_port: dead.port, tools });
  await fetch(`${cli.url}/heartbeat`, { method: "POST", body });
  const failover = await traced();
  expect(failover).toMatch(/├─ attempt 1: forecast → weather-pro +planner .*✗ \w+/);
  expect(failover).toMatch(
    /└─ attempt 2: rough_forecast → weather-basic-\w+ .*✓\n {3}└─ rough_forecast +weather-basic/,
  );
  expect((await cli.run("trace")).stdout).toMatch(/plan_trip .* ok after failover\n.*plan_trip .* ok$/);
});

it("shows times, tokens and errors, lists with filters, and prints MCP Mesh's JSON", async () => {
  const { url } = await testMesh();
  const cli = await at(url);
  const usage = { llm_model: "small", llm_input_tokens: 90, llm_output_tokens: 4 };
  await report(
    url,
    "chat",
    row("aa1", "ask", { ms: 2000.4 }),
    row("aa1", "turn", { parent: "ask", kind: "step", ms: 1000, attributes: usage }),
    row("aa1", "out", { parent: "ask", kind: "attempt", name: "rate", at: 1000, ms: 500, error: "no" }),
    row("aa2", "ping", { at: 5000 }),
  );
  await report(url, "fx", row("aa1", "rate", { parent: "out", at: 1100, ms: 300, error: "no\n\x1b[31mrate" }));

  const ids = async (...flags) => (await cli.json("trace", ...flags)).map(({ TraceID }) => TraceID);
  const [tree, internal, json, failed, slow, ambiguous, missing] = await Promise.all([
    cli.run("trace", "aa1"),
    cli.run("trace", "aa1", "--show-internal"),
    cli.json("trace", "aa1"),
    ids("--failed", "--agent", "fx", "--since", "2025-12-01"),
    ids("--slow", "5ms", "--operation", "pin"),
    cli.fail("trace", "aa"),
    cli.fail("trace", "bb", "--retries", "2", "--retry-delay", "10ms"),
  ]);
  expect(tree.stdout.split("\n")).toEqual([
    "Trace aa1 failed in 2s: 3 spans across 2 agents",
    "",
    "ask      chat     2s  ████████████████████  ✓",
    "├─ turn  chat     1s  ██████████··········  ✓ small, 90 tokens in, 4 out",
    "└─ rate  fx    300ms  ···········███······  ✗ no rate",
  ]);
  expect(internal.stdout).toMatch(/└─ call rate +chat +500ms.*\n {3}└─ rate +fx/);
  expect(json).toMatchObject({ Duration: 2_000_400_000, Success: false, SpanCount: 4, Agents: ["chat", "fx"] });
  expect(Object.keys(json).join()).toBe("TraceID,Spans,StartTime,EndTime,Duration,Success,SpanCount,AgentCount,Agents");
  expect(json.Spans[0]).toMatchObject({ TraceID: "aa1", SpanID: "ask", ParentSpan: null, DurationMS: 2000 });
  expect([failed, slow]).toEqual([["aa1"], ["aa2"]]);
  expect(ambiguous).toMatch(/2 traces start with aa.*\n +aa1\n +aa2\nGive more/);
  expect(missing).toMatch(/1 of 2.*\n.*2 of 2.*\nError: The registry has no trace bb/);
});

it("waits for a trace, and reads it in the shape of MCP Mesh's registry", async () => {
  const span = (SpanID, ParentSpan, AgentName, Operation) => {
    return {
      SpanID,
      ParentSpan,
      AgentName,
      Operation,
      StartTime: "2026-01-01T00:00:00Z",
      DurationMS: 10,
      Success: true,
    };
  };
  const Spans = [
    span("a", null, "shop", "quote"),
    span("b", "a", "shop", "proxy_call_wrapper"),
    span("c", "b", "fx", "rate"),
  ];
  const trace = {
    TraceID: "t",
    Duration: 1e7,
    Success: true,
    SpanCount: 3,
    AgentCount: 2,
    Agents: ["shop", "fx"],
    Spans,
  };
  let asked = 0;
  const registry = await httpServer(({ url }, response) => {
    response.writeHead(url === "/trace/t" && ++asked > 2 ? 200 : 404).end(JSON.stringify(trace));
  });
  const cli = await at(registry.url);
  const [{ stdout }, listing] = await Promise.all([cli.run("trace", "t"), cli.fail("trace")]);
  expect(stdout).toMatch(/succeeded in 10ms.*\n\nquote +shop +10ms.*\n└─ rate +fx +10ms.*$/);
  expect(listing).toContain("cannot list traces");
});

it("draws every span once, whatever their parents are", () => {
  const links = fc.array(fc.record({ parent: fc.option(fc.nat(12)), kind: fc.constantFrom("tool", "attempt") }));
  fc.assert(
    fc.property(links, (given) => {
      const spans = given.map(({ parent, kind }, n) => {
        return {
          span_id: `${n}`,
          parent_span: parent === null ? null : `${parent}`,
          kind,
          success: true,
          attributes: {},
        };
      });
      const drawn = (all) => drawTree(spans, all).map(({ span }) => span);
      const tools = (some) => some.filter(({ kind }) => kind === "tool").toSorted((a, b) => a.span_id - b.span_id);
      expect(drawn(true).sort((a, b) => a.span_id - b.span_id)).toEqual(spans);
      expect(tools(drawn(false))).toEqual(tools(spans));
    }),
  );
});
