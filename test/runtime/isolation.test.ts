// One bad call, caller or reader must not take the rest down.
import { once } from "node:events";
import { connect } from "node:net";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { mesh as api } from "../../src/index.js";
import { Admission } from "../../src/runtime/serving/admission.js";
import { LogThrottle } from "../../src/system/log-throttle.js";
import { gate, http, logged, MCP_HEADERS, toolCall } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { call, testMesh } from "../support/mesh.js";
import { metric } from "../support/traces.js";

const times = (count, work) => Promise.all(Array.from({ length: count }, (_, n) => work(n)));
const hi = { name: "hi", execute: () => "hi" };

describe("handlers that never settle", () => {
  it("free their slots, and fail readiness only while as many are stuck as may run", async () => {
    const release = gate();
    const agent = await (await testMesh()).agent({ name: "shop", maxInFlight: 4 }, hi, {
      name: "stuck",
      execute: () => release,
    });
    const hang = (count) =>
      times(count, () => expect(call(agent, "stuck", {}, { "x-mesh-budget-ms": "50" })).rejects.toThrow("deadline"));
    const ready = () => http(`${agent.url}/ready`);

    await hang(3);
    expect(await ready()).toMatchObject({ status: 200, json: { stuck_calls: { stuck: 3 } } });
    await hang(4);
    expect(await ready()).toMatchObject({ status: 503, json: { ready: false } });
    expect([await call(agent, "hi"), await metric(agent.url, "mesh_tool_calls_stuck")]).toEqual(["hi", 7]);
    expect(logged().match(/A call to stuck is stuck/g)).toHaveLength(1);

    release.open();
    await expect.poll(ready).toMatchObject({ status: 200 });
    expect(await metric(agent.url, "mesh_tool_calls_in_flight")).toBe(0);
  });

  it("are given up when their caller leaves, but not while it waits", async () => {
    const mesh = await testMesh();
    const release = gate();
    const execute = vi.fn(() => release);
    const agent = await mesh.agent("shop", { name: "slow", execute });
    const proxy = await mesh.proxy("slow");
    const leaving = new AbortController();
    const outcomes = Promise.allSettled([proxy(), proxy({}, { signal: leaving.signal })]);
    await expect.poll(() => execute).toHaveBeenCalledTimes(2);
    leaving.abort();
    await expect.poll(() => metric(agent.url, "mesh_tool_calls_stuck")).toBe(1);
    expect(await metric(agent.url, "mesh_tool_calls_in_flight")).toBe(1);
    release.open("late");
    expect((await outcomes)[0].value).toBe("late");
  });

  it("show in doctor", async () => {
    const cli = await workspace({
      "shop.ts": agentFile("shop", `{ name: "stuck", execute: () => new Promise(() => {}) }`),
    });
    await cli.run("start", "shop.ts", "-d");
    await cli.fail("call", "stuck", "--timeout", "200ms");
    await expect.poll(async () => (await cli.run("doctor")).stdout).toMatch(/shop-\w+ has stuck calls: 1 in stuck/);
  });
});

describe.each([
  ["fast path", undefined],
  ["SDK path", { "io.modelcontextprotocol/note": "1" }],
])("a large result that nobody reads, on the %s,", (_name, meta) => {
  it("takes a slot, and is dropped after its deadline", async () => {
    const big = { name: "big", execute: () => "x".repeat(20e6) };
    const agent = await (await testMesh()).agent({ name: "shop", maxInFlight: 1 }, hi, big);
    const body = JSON.stringify(toolCall("big", {}, meta));
    const headers = { ...MCP_HEADERS, host: "localhost", "x-mesh-timeout": "2", "content-length": body.length };
    const head = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    const socket = connect(new URL(agent.url).port, "127.0.0.1")
      .on("error", () => {})
      .pause();
    onTestFinished(() => socket.destroy());
    socket.write(`POST /mcp HTTP/1.1\r\n${head.join("")}\r\n${body}`);

    await expect.poll(() => metric(agent.url, 'mesh_tool_calls_total{tool="big"}')).toBe(1);
    await expect.poll(() => call(agent, "hi").catch((error) => error.message)).toContain("overloaded");
    await expect.poll(() => call(agent, "hi")).toBe("hi");
    let received = 0;
    await once(
      socket
        .on("data", (chunk) => {
          received += chunk.length;
        })
        .resume(),
      "close",
    ).catch(() => {});
    expect(received).toBeLessThan(20e6);
  });
});

describe("an unhandled rejection in a process that meshctl hosts", () => {
  it("fails the call that it came from, is logged with its stack, and ends nothing else", async () => {
    const source = agentFile(
      "shop",
      `{ name: "wait", execute: () => new Promise((resolve) => waiting.push(resolve)) }`,
      `{ name: "waiting", execute: () => waiting.length }`,
      `{ name: "release", execute: () => waiting.forEach((resolve) => resolve("done")) }`,
      `{ name: "atOnce", execute() { Promise.reject(new Error("forgot await")); return "ok"; } }`,
      `{ name: "midway", execute() { Promise.reject(Object.assign(new Error("lost"), { code: "LOST" })); return new Promise(() => {}); } }`,
      `{ name: "afterwards", execute() { setTimeout(() => Promise.reject(new Error("too late")), 20); return "ok"; } }`,
      `{ name: "outside", execute: () => trigger() }`,
    );
    const prelude = `const waiting = []; let trigger; new Promise((resolve) => { trigger = resolve; }).then(() => { throw new Error("nobody's"); });\n`;
    const cli = await workspace({ "shop.ts": prelude + source }, { env: { MCP_MESH_SHUTDOWN_TIMEOUT: "0.1" } });
    await cli.run("start", "shop.ts", "-d");
    const pids = cli.pids("shop");
    const agent = { url: (await cli.healthy())[0].endpoint };
    const others = times(5, () => call(agent, "wait"));
    await expect.poll(() => call(agent, "waiting")).toBe(5);

    await expect(call(agent, "atOnce")).rejects.toThrow("forgot await");
    expect(await cli.fail("call", "midway")).toContain("Code: LOST");
    expect([await call(agent, "afterwards"), await call(agent, "outside")]).toEqual(["ok", null]);
    const log = async () => (await cli.run("logs", "shop")).stdout;
    await expect.poll(log).toContain("Unhandled rejection in afterwards: Error: too late");
    expect(await log()).toMatch(/Unhandled rejection in atOnce: Error: forgot await\n.*at .*shop\.ts:\d+/);
    expect(await log()).toContain("Unhandled rejection outside any call: Error: nobody's");

    await call(agent, "release");
    expect([await others, cli.pids("shop")]).toEqual([Array(5).fill("done"), pids]);
  });

  it("still fails a start", async () => {
    const cli = await workspace({ "shop.ts": `Promise.reject(new Error("no config"));\n${agentFile("shop")}` });
    expect(await cli.fail("start", "shop.ts", "-d")).toContain("no config");
  });
});

describe("under overload", () => {
  it("a quiet caller is served while a noisy one is refused", async () => {
    const mesh = await testMesh();
    const release = gate();
    const execute = vi.fn(() => release);
    await mesh.agent({ name: "shop", maxInFlight: 8 }, hi, { name: "work", execute });
    const [work, greet] = [await mesh.proxy("work", { name: "noisy" }), await mesh.proxy("hi", { name: "quiet" })];
    const noise = times(8, () => work());
    await expect.poll(() => execute).toHaveBeenCalledTimes(8);
    for (let n = 0; n < 20; n++) {
      await expect(work()).rejects.toThrow("overloaded");
      expect(await greet()).toBe("hi");
    }
    expect(logged().match(/Refused a call to work from noisy/g)).toHaveLength(1);
    release.open();
    await noise;
  });

  it("each further busy caller gets less, and the reserve has an end", () => {
    const admission = new Admission(64);
    const from = (name) => ({ caller: { name }, request: { client: { origin: "mesh" } } });
    const fill = (name) => {
      let admitted = 0;
      for (; !admission.refusalFor(from(name)); admitted++) {
        admission.acquire(from(name));
      }
      return admitted;
    };
    expect([..."abcdefg"].map(fill)).toEqual([64, 8, 4, 2, 1, 1, 0]);
  });

  it("the log tells how many refusals it left out", () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const lines = [];
    const throttle = new LogThrottle((line) => lines.push(line));
    for (let n = 0; n < 1000; n++) {
      throttle.log("same", `call ${n}`);
    }
    vi.advanceTimersByTime(10_000);
    expect(lines).toEqual(["call 0", "call 999 (999 like this in the last 10 s)"]);
    for (let n = 0; n < 1000; n++) {
      throttle.log(`kind ${n}`, "other");
    }
    expect(lines).toHaveLength(2 + 65);
  });
});

describe("a stream whose reading tool has answered", () => {
  async function reading(read) {
    const mesh = await testMesh();
    const [ended, more] = [gate(), gate()];
    await mesh.agent("source", {
      name: "chunks",
      async *execute() {
        api.context().signal.onabort = () => ended.open("stopped");
        yield 1;
        await Promise.race([more, ended]);
        yield 2;
      },
    });
    const reader = await mesh.agent("reader", {
      name: "read",
      dependencies: ["chunks"],
      execute: (_args, chunks) => read(chunks.stream()),
    });
    await call(reader, "read");
    return { ended, more };
  }

  it.each([
    ["after a chunk", (stream) => stream.next()],
    ["while it waited for one", (stream) => void stream.next()],
  ])("ends if it was dropped %s", async (_name, read) => {
    expect(await (await reading(read)).ended).toBe("stopped");
  });

  it("goes on if it is still being read", async () => {
    const chunks = [];
    const done = gate();
    const background = await reading((stream) => {
      void (async () => {
        for await (const chunk of stream) {
          chunks.push(chunk);
        }
      })().then(done.open, done.open);
    });
    // By the time that a dropped stream has ended, this one would have too.
    await (await reading((stream) => stream.next())).ended;
    background.more.open();
    expect([await done, chunks]).toEqual([undefined, [1, 2]]);
  });
});
