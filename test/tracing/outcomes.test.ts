import { describe, expect, it } from "vitest";
import { connectRegistry } from "../../src/client/connect.js";
import { mesh as library } from "../../src/index.js";
import { explainGaps } from "../../src/query/trace-gaps.js";
import { findLatestTrace, findTrace } from "../../src/query/traces.js";
import { afterwards, gate, http, logged } from "../support/basics.js";
import { call, rawCall, testMesh } from "../support/mesh.js";
import { batch, query, report, row, traceOf } from "../support/traces.js";
import { FRAMEWORKS, member, serveApp } from "../support/web.js";

const traced = (id) => ({ "x-trace-id": id });

async function clientOf({ url }) {
  const registry = await connectRegistry(url, {});
  afterwards(() => registry.http.close());
  return registry;
}

describe("a call that is still running", () => {
  it("has a trace, which its end completes", async () => {
    const mesh = await testMesh();
    const release = gate();
    await mesh.agent("back", { name: "wait", execute: () => release });
    const front = await mesh.agent("front", {
      name: "enter",
      dependencies: ["wait"],
      execute: (_args, wait) => wait(),
    });
    const answer = call(front, "enter", {}, traced("t"));

    const during = await traceOf(mesh.url, "t", 3);
    expect(during).toMatchObject({ running: true, complete: false, spans: Array(3).fill({ running: true }) });
    expect(during.spans.find(({ kind }) => kind === "attempt").attributes.capability).toBe("wait");
    await expect.poll(async () => (await query(mesh.url, "t")).duration_ms).toBeGreaterThan(during.duration_ms);

    release.open("done");
    await answer;
    await expect.poll(async () => (await query(mesh.url, "t")).running).toBeUndefined();
    expect(await query(mesh.url, "t")).toMatchObject({ success: true, span_count: 3 });
  });

  it("fails once its agent has gone silent, until its end does come, which a late report cannot undo", async () => {
    const { url } = await testMesh({ TRACE_TIMEOUT: "20ms" });
    const announce = () =>
      http(`${url}/trace/spans`, { body: { ...batch("a", []), running: [row("t", "s", { ms: 50 })] } });
    await announce();
    await expect
      .poll(() => query(url, "t"))
      .toMatchObject({ success: false, spans: [{ error_message: "The span never ended." }] });
    await report(url, "a", row("t", "s", { ms: 40 }));
    await announce();
    const { success, running, spans } = await query(url, "t");
    expect([success, running, spans[0].duration_ms]).toEqual([true, undefined, 40]);
  });
});

it("a refusal and a failure have traces, and log lines with their ids, and the host's output is left alone", async () => {
  const before = [console.log, process.stdout.write];
  const mesh = await testMesh();
  const fail = () => Promise.reject(new Error("two\nlines"));
  const agent = await mesh.agent(
    "a",
    { name: "shut", authRequired: true, execute() {} },
    { name: "fail", execute: fail },
  );
  await expect(rawCall(agent, "shut", {}, traced("refused"))).rejects.toThrow("needs a verified");
  await rawCall(agent, "fail", {}, traced("failed"));
  expect((await traceOf(mesh.url, "refused", 1)).spans[0].attributes).toEqual({
    capability: "shut",
    refused: "ACCESS_DENIED",
  });
  expect(logged()).toMatch(/Refused a call to shut .* trace_id=refused\n/);
  expect(logged()).toContain("fail threw Error: two trace_id=failed\n  lines trace_id=failed\n");
  expect([console.log, process.stdout.write]).toEqual(before);
});

it.each(Object.keys(FRAMEWORKS))("a route of %s fails by answering 500 or above", async (framework) => {
  const mesh = await testMesh();
  const shop = member(mesh);
  const app = FRAMEWORKS[framework]();
  const route =
    framework === "Hono"
      ? library.honoRoute([], (context) => context.text("", Number(context.req.param("status"))))
      : library.route(
          [],
          (request, response) => void setImmediate(() => response.sendStatus(Number(request.params.status))),
        );
  app.get("/:status", route);
  await shop.start();
  const url = await serveApp(app);
  for (const [status, error_message] of [
    [200, null],
    [404, null],
    [500, "It answered HTTP 500."],
  ]) {
    await http(`${url}/${status}`, { headers: traced(`t${status}`) });
    await expect
      .poll(() => query(mesh.url, `t${status}`))
      .toMatchObject({
        success: status < 500,
        spans: [{ error_message, attributes: { http_status: status } }],
      });
  }
});

it("the last trace is the one that began last among those that match", async () => {
  const mesh = await testMesh();
  const registry = await clientOf(mesh);
  await report(mesh.url, "a", row("new", "s", { at: 9 }), row("old", "s", { error: "no" }));
  const [last, failed, none] = await Promise.all(
    [{}, { failed: true }, { agent: "b" }].map((filter) => findLatestTrace(registry, filter).catch((error) => error)),
  );
  expect([last.trace_id, failed.trace_id, none.message]).toEqual(["new", "old", "The registry has no such trace."]);
});

it("a missing trace and a gap are put down to Redis only where an agent needs it", async () => {
  const mesh = await testMesh();
  const registry = await clientOf(mesh);
  const missing = () => findTrace(registry, "none", { retries: 0 }).catch(({ hint }) => hint);
  const callTo = (id) => row(`to-${id}`, "s", { kind: "attempt", attributes: { target_agent: id } });
  const gapIn = async (id) => explainGaps(registry, await query(mesh.url, id));
  await mesh.register("script", [], { runtime: "typescript" });
  await report(
    mesh.url,
    "a",
    callTo("script"),
    callTo("snake"),
    row("orphan", "s", { parent: "gone" }),
    row("whole", "s"),
  );
  expect(await missing()).not.toContain("Redis");
  expect(await gapIn("orphan")).toBeUndefined();

  await mesh.register("snake", [], { runtime: "python" });
  const cause = "snake (Python) can send spans only through Redis, which the registry does not read.";
  expect(await missing()).toContain(cause);
  expect(await gapIn("to-snake")).toContain(`This trace has a gap. ${cause}`);
  expect(await gapIn("orphan")).toContain(cause);
  expect([await gapIn("to-script"), await gapIn("whole")]).toEqual([undefined, undefined]);
});
