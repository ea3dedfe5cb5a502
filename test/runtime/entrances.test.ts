import { describe, expect, test, vi } from "vitest";
import { MeshError } from "../../src/index.js";
import { gate, logged } from "../support/basics.js";
import { ENTRANCES } from "../support/entrances.js";
import { testMesh } from "../support/mesh.js";
import { query } from "../support/traces.js";

const SERVED = { status: 200, value: "done" };
const failed = (status, failure = {}) => ({ status, failure });
const refused = (status, code) => failed(status, { code, ran: false, refused: true });
const THROWN = { code: "NO_SEATS", data: { left: 0 }, hint: "Try tomorrow." };
const TYPED = failed(200, { ...THROWN, agent: "shop", ran: true });
const TIMED_OUT = failed(200, { code: "TIMEOUT" });

const MCP = {
  access: refused(403, "ACCESS_DENIED"),
  believesHeaders: true,
  overload: refused(503, "OVERLOADED"),
  drain: refused(503, "SHUTTING_DOWN"),
  deadline: TIMED_OUT,
  typedError: TYPED,
};
const WEB = {
  // Who may use a route is the app's own business.
  access: SERVED,
  believesHeaders: false,
  overload: failed(503, { error: "unavailable", reason: "overloaded at 1 calls in flight" }),
  drain: failed(503, { error: "unavailable", reason: "shutting down" }),
  typedError: failed(500, THROWN),
};

/** What each rule comes to at each entrance. */
const EXPECTED = {
  "fast path": MCP,
  "SDK path": { ...MCP, access: refused(200, "ACCESS_DENIED") },
  resource: { ...MCP, access: refused(200, "ACCESS_DENIED") },
  // An agent trusts itself, and a call that it has admitted must be able to call its other tools.
  local: { ...MCP, access: SERVED, overload: SERVED, drain: SERVED, believesHeaders: "its own" },
  Express: { ...WEB, deadline: failed("cut"), keepsItsResponse: true },
  Hono: { ...WEB, deadline: failed(504) },
  A2A: {
    access: failed(401),
    believesHeaders: false,
    overload: failed(503),
    drain: failed(503),
    deadline: TIMED_OUT,
    typedError: TYPED,
  },
  gateway: {
    access: failed(401),
    believesHeaders: false,
    overload: refused(200, "OVERLOADED"),
    drain: refused(200, "SHUTTING_DOWN"),
    // A client cannot set the deadline, so the gateway's own applies.
    deadline: TIMED_OUT,
    deadlineEnv: { MCP_MESH_CALL_TIMEOUT: "0.2" },
    typedError: TYPED,
  },
  // The server's error result is passed on as it is.
  bridge: { ...MCP, typedError: failed(200) },
};

test("the table has every entrance", () => expect(Object.keys(EXPECTED)).toEqual(Object.keys(ENTRANCES)));

describe.each(Object.entries(EXPECTED))("%s", (name, expected) => {
  const open = async (options = {}) => {
    const net = await testMesh();
    return { net, ...(await ENTRANCES[name](net, { handler: () => "done", ...options })) };
  };
  /** An entrance whose first call is under way, and stays so until `release` opens. */
  const busy = async (options) => {
    const entered = gate();
    const release = gate();
    let calls = 0;
    const handler = () => (calls++ === 0 ? (entered.open() ?? release) : "done");
    const entrance = await open({ handler, ...options });
    const held = entrance.send();
    await entered;
    return { ...entrance, held, release };
  };
  const expectLogOfRefusal = (outcome) => expect(/Refused a (call|request)/.test(logged())).toBe(outcome !== SERVED);

  test("access", async () => {
    const handler = vi.fn(() => "done");
    const { send } = await open({ handler, guarded: true });
    expect(await send()).toMatchObject(expected.access);
    expect(handler).toHaveBeenCalledTimes(expected.access === SERVED ? 1 : 0);
    expectLogOfRefusal(expected.access);
  });

  test("outsiders' headers", async () => {
    const { send, use } = await open();
    let seen: unknown;
    use((call, next) => {
      seen = [call.caller?.name, call.headers["x-mesh-calling-job-id"], call.headers["x-other"]];
      return next();
    });
    await send({ "x-mesh-path": "admin:tool", "x-mesh-calling-job-id": "7", "x-other": "kept" });
    const outcomes = {
      true: ["admin", "7", "kept"],
      false: [undefined, undefined, "kept"],
      "its own": ["shop", "7", "kept"],
    };
    expect(seen).toEqual(outcomes[expected.believesHeaders]);
  });

  test("overload", async () => {
    const { net, send, held, release } = await busy({ maxInFlight: 1 });
    const traceId = "c".repeat(32);
    expect(await send({ traceparent: `00-${traceId}-${"d".repeat(16)}-01` })).toMatchObject(expected.overload);
    expectLogOfRefusal(expected.overload);
    const refusals = async () => (await query(net.url, traceId)).spans?.map(({ attributes }) => attributes.refused);
    await expect.poll(refusals).toEqual([expected.overload === SERVED ? undefined : "OVERLOADED"]);

    release.open("done");
    expect(await held).toEqual(SERVED);
    await expect.poll(() => send()).toEqual(SERVED);
  });

  test("drain", async () => {
    const { send, stop, held, release } = await busy();
    const stopping = stop();
    await expect.poll(() => send()).toMatchObject(expected.drain);
    release.open("done");
    expect(await held).toEqual(SERVED);
    await stopping;
  });

  test("deadline", async () => {
    const release = gate();
    const { send, inbound } = await open({ handler: () => release, env: expected.deadlineEnv });
    expect(await send({ "x-mesh-budget-ms": "200" })).toMatchObject(expected.deadline);
    await expect.poll(() => inbound.admission.inFlight).toBe(0);
    release.open("late");
  });

  test("trace", async () => {
    const { net, send, use } = await open();
    const traceId = "a".repeat(32);
    let seen: unknown;
    use((call, next) => {
      seen = call;
      return next();
    });
    expect(await send({ traceparent: `00-${traceId}-${"b".repeat(16)}-01` })).toEqual(SERVED);
    expect(seen.traceId).toBe(traceId);
    const spans = async () => (await query(net.url, traceId)).spans;
    await expect
      .poll(spans)
      .toContainEqual(expect.objectContaining({ operation: seen.tool, parent_span: "b".repeat(16), success: true }));
  });

  test("middleware", async () => {
    const handler = vi.fn(() => "done");
    const { send, use } = await open({ handler });
    use(async ({ headers }, next) => {
      if (headers["x-do"] === "throw") {
        throw new MeshError("Not you.", { code: "NOT_YOU" });
      }
      if (headers["x-do"] === "answer") {
        return "cached";
      }
      await next();
      return "changed";
    });
    expect(await send({ "x-do": "answer" })).toEqual({ status: 200, value: "cached" });
    expect((await send({ "x-do": "throw" })).failure.code).toBe("NOT_YOU");
    expect(handler).not.toHaveBeenCalled();
    expect(await send()).toEqual({ status: 200, value: expected.keepsItsResponse ? "done" : "changed" });
  });

  test("typed error", async () => {
    const { send } = await open({ handler: () => Promise.reject(new MeshError("Sold out.", THROWN)) });
    expect(await send()).toMatchObject(expected.typedError);
  });
});
