import { once } from "node:events";
import { describe, expect, it, vi } from "vitest";
import {
  mesh as api,
  OutcomeUnknownError,
  SessionLostError,
  TimeoutError,
  ToolError,
  UnavailableError,
  z,
} from "../../src/index.js";
import { Call } from "../../src/runtime/call.js";
import { gate, http, skippableTime } from "../support/basics.js";
import { call, testMesh, text } from "../support/mesh.js";

const hangsUp = ({ request }) => request.socket.destroy();
const answers =
  (value) =>
  ({ reply }) =>
    reply(text(value));
const times = (count, work) => Promise.all(Array.from({ length: count }, (_, n) => work(n)));
const replicas = (mesh, count, tool, options = {}) =>
  times(count, (n) => mesh.agent({ name: "worker", ...options }, tool(n)));

/** A preferred provider that behaves as told, and a fallback that works. */
async function withFallback(behave, dependency = {}, kwargs = undefined) {
  const mesh = await testMesh();
  const first = await mesh.fake("first", { capability: "t", kwargs }, behave);
  const second = await mesh.fake("second", { capability: "t" }, answers("fallback"));
  return { mesh, first, second, proxy: await mesh.proxy({ capability: "t", ...dependency }) };
}

describe("failover", () => {
  it("moves a call that reached nobody, and says so when nobody is left", async () => {
    const { first, second, proxy } = await withFallback(answers("first"));
    first.close();
    expect(await proxy()).toBe("fallback");
    second.close();
    await expect.poll(() => proxy().catch((error) => error)).toBeInstanceOf(UnavailableError);
  });

  it.each([
    ["sheds it", ({ response }) => response.writeHead(503, { "x-mesh-refused": "overloaded" }).end()],
    [
      "lacks a dependency",
      ({ reply }) => reply({ ...text('{"error":"dependency_unavailable","capability":"x"}'), isError: true }),
    ],
  ])("moves a call when the provider %s", async (_name, behave) => {
    expect(await (await withFallback(behave)).proxy()).toBe("fallback");
  });

  it.each([
    ["hangs up", hangsUp],
    ["answers 502", ({ response }) => response.writeHead(502).end()],
    [
      "ends its stream without a result",
      ({ response }) => response.writeHead(200, { "content-type": "text/event-stream" }).end(": keepalive\n\n"),
    ],
  ])("does not repeat a call when the provider %s", async (_name, behave) => {
    const { first, second, proxy } = await withFallback(behave, { maxAttempts: 1 });
    await expect(proxy()).rejects.toBeInstanceOf(OutcomeUnknownError);
    expect([first.requests.length, second.requests.length]).toEqual([1, 0]);
  });

  it.each([
    ["the tool is idempotent", {}, { idempotent: true }],
    ["the consumer set retryCount", { retryCount: 1 }],
    ["the consumer set maxAttempts", { maxAttempts: 2 }],
    ["the provider set retry_count", {}, { retry_count: 1 }],
  ])("repeats it when %s", async (_name, dependency, kwargs) => {
    expect(await (await withFallback(hangsUp, dependency, kwargs)).proxy()).toBe("fallback");
  });

  it("takes a provider's word only for the tool that it is about", async () => {
    const { proxy } = await withFallback(hangsUp, {}, { idempotent: true });
    await expect(proxy.callTool("another")).rejects.toBeInstanceOf(OutcomeUnknownError);
  });

  it("never repeats a call that the tool itself failed", async () => {
    const { second, proxy } = await withFallback(({ reply }) => reply({ ...text("no seats"), isError: true }), {
      retryCount: 3,
    });
    await expect(proxy()).rejects.toEqual(new ToolError("no seats"));
    expect(second.requests).toEqual([]);
  });

  it("retries a sole provider as often as it was told", async () => {
    const mesh = await testMesh();
    const only = await mesh.fake("only", { capability: "t" }, hangsUp);
    const proxy = await mesh.proxy({ capability: "t", retryCount: 2, retryDelay: 0.01 });
    await expect(proxy()).rejects.toBeInstanceOf(OutcomeUnknownError);
    expect(only.requests).toHaveLength(3);
  });

  it("opens the breaker after three errors, lets one call try later, and closes it on success", async () => {
    let mended = false;
    const [trialBegan, trialEnds] = [gate(), gate()];
    const { first, proxy } = await withFallback(
      async ({ response, reply }) => {
        if (!mended) {
          return response.writeHead(500).end();
        }
        trialBegan.open();
        await trialEnds;
        reply(text("first"));
      },
      {},
      { idempotent: true },
    );
    for (let n = 0; n < 3; n++) {
      expect(await proxy()).toBe("fallback");
    }
    mended = true;
    await expect.poll(() => Promise.race([proxy(), trialBegan.then(() => "trial")])).toBe("trial");
    expect(await times(5, () => proxy())).toEqual(Array(5).fill("fallback"));
    expect(first.requests).toHaveLength(4);
    trialEnds.open();
    await expect.poll(() => times(3, () => proxy())).toEqual(Array(3).fill("first"));
  });
});

describe("balancing", () => {
  it("spreads calls over the winner's replicas and no further", async () => {
    const mesh = await testMesh();
    await replicas(mesh, 3, (n) => ({ name: "t", execute: () => n }));
    await mesh.agent("other", { name: "t", execute: () => "other" });
    const proxy = await mesh.proxy("t");
    const served = [];
    for (let n = 0; n < 6; n++) {
      served.push(await proxy());
    }
    expect(served.sort()).toEqual([0, 0, 1, 1, 2, 2]);
  });

  it("prefers the replica with the fewest calls in flight", async () => {
    const mesh = await testMesh();
    const [busy, release] = [gate(), gate()];
    await replicas(mesh, 2, (n) => ({ name: "t", execute: ({ hold }) => (hold ? (busy.open(n) ?? release) : n) }));
    const proxy = await mesh.proxy("t");
    const held = proxy({ hold: true });
    const idle = 1 - (await busy);
    for (let n = 0; n < 4; n++) {
      expect(await proxy()).toBe(idle);
    }
    release.open();
    await held;
  });

  it("sheds calls past the limit to another provider", async () => {
    const mesh = await testMesh();
    const [entered, release] = [gate(), gate()];
    const small = await mesh.agent(
      { name: "small", maxInFlight: 1 },
      { name: "t", execute: () => entered.open() ?? release },
    );
    await mesh.agent("spare", { name: "t", execute: () => "spare" });
    const proxy = await mesh.proxy("t");
    const held = proxy();
    await entered;
    expect(await proxy()).toBe("spare");
    await expect(call(small, "t")).rejects.toThrow("overloaded at 1 calls in flight");
    expect((await http(`${small.url}/livez`)).status).toBe(200);
    release.open("small");
    expect(await held).toBe("small");
  });
});

describe("policy", () => {
  it.each([
    ["by position", { dependencyKwargs: [{ timeout: 7, customHeaders: { "X-Own": "mine" } }] }],
    ["by capability", { dependencyKwargs: { t: { timeout: 7, customHeaders: { "X-Own": "mine" } } } }],
    [
      "inline",
      {
        dependencies: [{ capability: "t", timeout: 7, customHeaders: { "X-Own": "mine" } }],
        dependencyKwargs: [{ timeout: 1 }],
      },
    ],
  ])("lays the consumer's options, given %s, over the provider's", async (_name, options) => {
    const mesh = await testMesh();
    const defaults = { timeout: 99, customHeaders: { "X-Own": "default", "X-Kind": "db", Host: "elsewhere" } };
    await mesh.agent("provider", { name: "t", ...defaults, execute: () => api.context().headers });
    const consumer = await mesh.agent("middle", {
      name: "relay",
      dependencies: ["t"],
      ...options,
      execute: (_args, t) => t(),
    });
    expect(await call(consumer, "relay")).toMatchObject({ "x-mesh-timeout": "7", "x-own": "mine", "x-kind": "db" });
    expect(await (await mesh.proxy("t"))()).toMatchObject({ "x-mesh-timeout": "99", "x-own": "default" });
  });

  it("refuses arguments and headers that cannot be sent", async () => {
    const { proxy } = await withFallback(answers("first"));
    await expect(proxy("Lisbon")).rejects.toThrow("arguments must be one object");
    await expect(proxy({}, { headers: { a: "b\r\nc: d" } })).rejects.toThrow('the header "a" is not valid');
  });
});

describe("deadlines", () => {
  async function chain() {
    const mesh = await testMesh();
    const reached = gate();
    const execute = ({ hang }) =>
      hang ? new Promise(() => reached.open(api.context().signal)) : api.context().headers;
    await mesh.agent("last", { name: "last", execute });
    await mesh.agent("middle", { name: "middle", dependencies: ["last"], execute: (args, last) => last(args) });
    return { reached, proxy: await mesh.proxy("middle") };
  }

  it("shrink from hop to hop, and may be longer than the default", async () => {
    const { proxy } = await chain();
    const headers = await proxy({}, { timeout: 400 });
    expect(Number(headers["x-mesh-budget-ms"])).toSatisfy((left) => left > 390_000 && left <= 400_000);
    expect(headers["x-mesh-path"]).toBe("consumer,middle:middle");
  });

  it("are not cut short by the HTTP client's five minutes, or by the MCP library's one", async () => {
    const mesh = await testMesh();
    const skip = skippableTime();
    const release = gate();
    const execute = vi.fn(() => release);
    const agent = mesh.create("slow").addTool({ name: "t", execute });
    await agent.addResource({ name: "r", uri: "slow://r", execute }).start();
    const proxy = await mesh.proxy({ capability: "t", timeout: 400 });
    const answers = Promise.all([proxy(), proxy.stream().next(), proxy.readResource("slow://r")]);
    await expect.poll(() => execute.mock.calls).toHaveLength(3);
    await skip(310);
    release.open("late");
    expect(await answers).toMatchObject(["late", { value: "late" }, [{ text: "late" }]]);
  });

  it("abort the work downstream when they pass", async () => {
    const { reached, proxy } = await chain();
    await expect(proxy({ hang: true }, { timeout: 0.5 })).rejects.toBeInstanceOf(TimeoutError);
    const signal = await reached;
    await expect.poll(() => signal.aborted).toBe(true);
  });

  it("count the time that it takes to send a call", async () => {
    const mesh = await testMesh();
    await mesh.fake("last", { capability: "last" }, () => {});
    const now = performance.now.bind(performance);
    const slowToWrite = { toJSON: () => void vi.spyOn(performance, "now").mockImplementation(() => now() + 599_900) };
    const middle = await mesh.agent(
      { name: "middle", heartbeatInterval: 600 },
      { name: "t", dependencies: ["last"], execute: (_args, last) => last({ slowToWrite }) },
    );
    // The sweep for passed deadlines would end the call too, and hide whether the attempt's own timer does.
    vi.spyOn(Call.prototype, "expire").mockImplementation(() => {});
    await expect(call(middle, "t", {}, { "x-mesh-timeout": "600" })).rejects.toThrow("timed out");
  });

  it("as does a caller that goes away", async () => {
    const { reached, proxy } = await chain();
    const caller = new AbortController();
    const outcome = proxy({ hang: true }, { signal: caller.signal }).catch((error) => error);
    const aborted = once(await reached, "abort");
    caller.abort(new Error("never mind"));
    await aborted;
    expect((await outcome).message).toBe("never mind");
  });

  it("do not bind work that a finished call left running", async () => {
    const mesh = await testMesh();
    const [later, result] = [gate(), gate()];
    await mesh.agent("last", { name: "last", execute: () => api.context().headers["x-mesh-timeout"] });
    const middle = await mesh.agent("middle", {
      name: "t",
      dependencies: ["last"],
      execute: (_args, last) => void later.then(() => result.open(last())),
    });
    await call(middle, "t", {}, { "x-mesh-timeout": "2" });
    later.open();
    expect(await result).toBe("30");
  });

  it("end a loop at the hop limit, and name it", async () => {
    vi.stubEnv("MCP_MESH_SETTLE_TIMEOUT", "10");
    const mesh = await testMesh();
    const bounce = (name, other) => mesh.agent(name, { name, dependencies: [other], execute: (_args, next) => next() });
    const [ping] = await Promise.all([bounce("ping", "pong"), bounce("pong", "ping")]);
    await expect(call(ping, "ping")).rejects.toThrow(
      "Call loop: pong:pong → ping:ping → pong:pong. It was ended at the limit of 32 hops",
    );
  });
});

describe("sessions", () => {
  async function workers(options = {}) {
    const mesh = await testMesh();
    const agents = await replicas(mesh, 3, (n) => ({
      name: "t",
      ...options,
      execute: () => ({ n, session: api.context().sessionId }),
    }));
    return { mesh, agents, proxy: await mesh.proxy("t") };
  }
  const distinct = (results) => new Set(results.map(({ n }) => n)).size;

  it("keep to one replica each, and spread over all", async () => {
    const { proxy } = await workers();
    const firsts = await times(40, async () => {
      const session = await proxy.createSession();
      const results = await times(3, () => proxy.callWithSession(session));
      expect([distinct(results), results[0].session]).toEqual([1, session]);
      await proxy.closeSession(session);
      return results[0];
    });
    expect(distinct(firsts)).toBe(3);
  });

  it("follow a session_id argument, to the same replica from every consumer", async () => {
    const { mesh, proxy } = await workers();
    const other = await mesh.proxy("t");
    const results = await times(8, (n) => (n % 2 ? proxy : other)({ session_id: "zoë + 1&" }));
    expect([distinct(results), results[0].session]).toEqual([1, "zoë + 1&"]);
  });

  it.each(["stateful", "sessionRequired", "autoSessionManagement"])(
    "are opened by themselves for a %s tool",
    async (option) => {
      const { proxy } = await workers({ [option]: true });
      expect(distinct(await times(9, () => proxy()))).toBe(1);
    },
  );

  it("must be named when automatic ones are off, and fill in the tool's session_id", async () => {
    const mesh = await testMesh();
    const parameters = z.object({ session_id: z.string() });
    await mesh.agent("a", {
      name: "t",
      parameters,
      sessionRequired: true,
      autoSessionManagement: false,
      execute: (args) => args,
    });
    const proxy = await mesh.proxy("t");
    await expect(proxy()).rejects.toThrow("need a session");
    expect(await proxy.callWithSession("s1")).toEqual({ session_id: "s1" });
  });

  it("tell the caller when their replica is gone", async () => {
    const { agents, proxy } = await workers({ idempotent: true });
    const created = await proxy.createSession();
    const holders = [await proxy.callWithSession(created), await proxy({ session_id: "user-7" })].map(({ n }) => n);
    await Promise.all(holders.map((n) => agents[n].stop()));

    for (let n = 0; n < 2; n++) {
      await expect(proxy.callWithSession(created)).rejects.toBeInstanceOf(SessionLostError);
    }
    await expect(proxy({ session_id: "user-7" })).rejects.toBeInstanceOf(SessionLostError);
    expect(holders).not.toContain((await proxy({ session_id: "user-7" })).n);
  });
});

it("what a handler gives when it is aborted at the deadline never passes for its answer", async () => {
  const aborted = () => new Promise((resolve) => api.context().signal.addEventListener("abort", resolve));
  const mesh = await testMesh();
  const provider = await mesh.agent(
    "p",
    { name: "returns", execute: () => aborted().then(() => "a part") },
    { name: "throws", execute: () => aborted().then(() => Promise.reject(new Error("aborted"))) },
    {
      name: "streams",
      async *execute() {
        yield "a part";
        await aborted();
      },
    },
  );
  const proxy = await mesh.proxy("returns");
  await proxy.callTool("returns", {}, { timeout: 0.2 }).catch(() => {});
  const calls = ["returns", "throws", "streams"].flatMap((tool) =>
    Array.from({ length: 10 }, (_, n) =>
      proxy.callTool(tool, {}, { timeout: 0.1 + n / 100 }).catch(({ name }) => name),
    ),
  );
  expect(new Set(await Promise.all(calls))).toEqual(new Set(["TimeoutError"]));
  // A client with no timer of its own gets an error too.
  for (const tool of ["returns", "streams"]) {
    await expect(call(provider, tool, {}, { "x-mesh-budget-ms": "20" })).rejects.toThrow("deadline has passed");
  }
});
