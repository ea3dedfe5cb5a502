import { describe, expect, it, vi } from "vitest";
import { mesh as meshApi } from "../../src/index.js";
import { gate, http, MCP_HEADERS, toolCall } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { rawCaller, registerNative, relay, SWITCHING, tcpServer } from "../support/mux.js";
import { https, leaf, tlsMesh, withEnv } from "../support/tls.js";

const echo = { name: "echo", execute: (args) => args };
/** Says which transport has brought the call: only HTTP has a content type. */
const how = { name: "how", execute: () => (meshApi.context().headers["content-type"] ? "http" : "multiplexed") };
const inFlight = (agent) => agent.runtime.inbound.admission.inFlight;

/** An agent that consumers find only behind a TCP server of the test's. */
async function behind(mesh, tool, serve) {
  const agent = await mesh.agent({ name: "hidden", namespace: "hidden" }, tool);
  const front = await tcpServer((socket) => serve(socket, agent));
  await registerNative(mesh, "front", front.port, tool.name);
  return { agent, ...front };
}

describe("two of our agents", () => {
  it("share one connection for all their calls", async () => {
    const mesh = await testMesh();
    const { sockets } = await behind(mesh, echo, relay);
    const proxy = await mesh.proxy("echo");
    const sent = Array.from({ length: 200 }, (_, n) => ({ n, text: "é\n\u2028😀".repeat(n) }));
    expect(await Promise.all(sent.map((args) => proxy(args)))).toEqual(sent);
    expect(sockets).toHaveLength(1);
  });

  it.each([
    [{}, {}, "multiplexed"],
    [{ MCP_MESH_MULTIPLEX: "false" }, {}, "http"],
    [{}, { MCP_MESH_MULTIPLEX: "false" }, "http"],
  ])("with %o for the provider and %o for the caller use %s", async (forProvider, forCaller, expected) => {
    const mesh = await testMesh();
    await withEnv(forProvider, () => mesh.agent("p", how));
    const proxy = await withEnv(forCaller, () => mesh.proxy("how"));
    expect([await proxy({}), await proxy({})]).toEqual([expected, expected]);
  });

  it.each([
    ["refuses the upgrade", (socket) => socket.end("HTTP/1.1 400 Bad Request\r\ncontent-length: 0\r\n\r\n")],
    ["cuts the connection", (socket) => socket.resetAndDestroy()],
    ["upgrades to something else", (socket) => socket.write(SWITCHING.replace("meshctl-mux/1", "websocket"))],
    ["says nothing", () => {}],
  ])("fall back to HTTP behind a proxy that %s, and do not ask at each call", async (_title, onUpgrade) => {
    const mesh = await testMesh();
    let asked = 0;
    await behind(mesh, echo, (socket, agent) =>
      socket.once("data", (first) => {
        if (first.includes("GET /mux")) {
          asked++;
          onUpgrade(socket);
        } else {
          relay(socket, agent, first);
        }
      }),
    );
    const proxy = await mesh.proxy("echo");
    const args = { n: 1 };
    const first = proxy(args);
    args.n = 2;
    expect([await first, await proxy(args)]).toEqual([{ n: 1 }, { n: 2 }]);
    expect(asked).toBe(1);
  });

  it("multiplex on TLS, where the caller is still known by its certificate, and nobody upgrades without one", async () => {
    const mesh = await tlsMesh();
    const who = { name: "who", execute: () => [how.execute(), meshApi.context().caller] };
    const provider = await mesh.agent("p", who);
    expect(await (await mesh.proxy("who"))({})).toMatchObject(["multiplexed", { name: "consumer", verified: true }]);

    const headers = { connection: "upgrade", upgrade: "meshctl-mux/1" };
    expect((await https(`${provider.url}/mux`, {}, { headers })).status).toBe(404);
    const expired = leaf(mesh.authority, "old", { lifetimeMs: -1000 });
    expect((await https(`${provider.url}/mux`, expired, { headers })).status).toBe(404);
  });
});

describe("an agent that takes upgrades", () => {
  it("refuses one from a web page", async () => {
    const provider = await (await testMesh()).agent("p", echo);
    expect((await rawCaller(provider)).lines[0]).toContain("101");
    expect((await rawCaller(provider, "origin: https://evil.example\r\n")).lines[0]).toContain("403");
  });

  it("still serves a request that offers HTTP/2, as Java's client does", async () => {
    const provider = await (await testMesh()).agent("p", echo);
    const headers = { ...MCP_HEADERS, connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "" };
    const { json } = await http(`${provider.url}/mcp`, { headers, body: toolCall("echo", { a: 1 }) });
    expect(json.result.content[0].text).toBe('{"a":1}');
  });

  it("holds a slot for an answer that is not read, until just after the caller's deadline", async () => {
    const provider = await (await testMesh()).agent("p", { name: "big", execute: () => "x".repeat(8_000_000) });
    const { socket, lines } = await rawCaller(provider);
    socket.write(`C1 ["big",{},{"x-mesh-budget-ms":"500"}]\n`);
    await expect.poll(() => lines.some((line) => line.startsWith("+1 "))).toBe(true);
    expect(inFlight(provider)).toBe(1);
    await expect.poll(() => lines.at(-1).slice(-3)).toBe("X1 ");
    expect(inFlight(provider)).toBe(0);
    // No more than the window has been written, because none of it was acknowledged.
    expect(lines.join("").length).toBeLessThan(1_500_000);
  });

  it("aborts a connection's calls when it closes, and one call when that is cancelled", async () => {
    const aborted = [];
    const wait = ({ n }) =>
      new Promise((resolve) => meshApi.context().signal.addEventListener("abort", () => resolve(aborted.push(n))));
    const provider = await (await testMesh()).agent("p", { name: "wait", execute: wait });
    const { socket } = await rawCaller(provider);
    socket.write(`C1 ["wait",{"n":1},{}]\nC2 ["wait",{"n":2},{}]\nX2 \n`);
    await expect.poll(() => aborted).toEqual([2]);
    socket.destroy();
    await expect.poll(() => aborted).toEqual([2, 1]);
  });
});

describe("on one connection", () => {
  it("a small call passes a large result, and a stream that nobody reads holds up nothing", async () => {
    const mesh = await testMesh();
    let produced = 0;
    const endless = async function* () {
      for (;;) {
        produced++;
        yield "x".repeat(1000);
      }
    };
    const begun = gate();
    const big = () => {
      begun.open();
      return "😀é".repeat(4_000_000);
    };
    await mesh.agent("p", echo, { name: "endless", execute: endless }, { name: "big", execute: big });
    const consumer = await mesh.agent("consumer");
    const proxy = consumer.dependency("echo");
    const stalled = consumer.dependency("endless").stream({});
    await stalled.next();

    const order = [];
    const large = proxy.callTool("big", {}).then((text) => order.push(text === big() ? "large" : "damaged"));
    await begun;
    await proxy({}).then(() => order.push("small"));
    await large;
    expect(order).toEqual(["small", "large"]);
    expect(produced).toBeLessThan(500);
    await stalled.return();
  });

  it("more large messages than may be in parts at once all arrive, both ways", async () => {
    const mesh = await testMesh();
    await mesh.agent("p", echo);
    const proxy = await mesh.proxy("echo");
    const sent = Array.from({ length: 40 }, (_, n) => ({ text: `${"a".repeat(n)}${"😀".repeat(150_000)}` }));
    const answers = await Promise.all(sent.map((args) => proxy(args)));
    expect(answers.map(({ text }, n) => text === sent[n].text)).toEqual(sent.map(() => true));
  });
});

describe("when the connection ends", () => {
  /** A provider that agrees to the upgrade and then does as `script` says, and a real one that ranks below it. */
  async function scripted(script) {
    const mesh = await testMesh();
    const front = await tcpServer((socket) =>
      socket.once("data", () => {
        socket.write(SWITCHING);
        socket.on("data", (frames) => script(socket, String(frames)));
      }),
    );
    await registerNative(mesh, "first", front.port, "pay", { version: "2.0.0" });
    await mesh.agent("second", { name: "pay", execute: () => "second" });
    return { pay: await mesh.proxy("pay"), ...front };
  }

  it("a call that was written may have run, and is not repeated", async () => {
    const { pay } = await scripted((socket) => socket.destroy());
    await expect(pay({})).rejects.toMatchObject({ code: "OUTCOME_UNKNOWN" });
  });

  it("a call that was not written whole moves on", async () => {
    const { pay } = await scripted((socket) => socket.destroy());
    expect(await pay({ text: "x".repeat(4_000_000) })).toBe("second");
  });

  it("a goodbye says which calls may have run, and the others move on", async () => {
    const { pay } = await scripted((socket, frames) => frames.includes("C2 ") && socket.end("B0 [1]\n"));
    const outcomes = await Promise.all([pay({}), pay({})].map((call) => call.catch(({ code }) => code)));
    expect(outcomes).toEqual(["OUTCOME_UNKNOWN", "second"]);
  });

  it("a provider that sends more progress than there is room for is cut off", async () => {
    const chunk = `P1 ${JSON.stringify({ progress: 1, message: "x".repeat(1000) })}\n`;
    const { pay, sockets } = await scripted(
      (socket, frames) => frames.startsWith("C1") && socket.write(chunk.repeat(2000)),
    );
    const stream = pay.stream({});
    await stream.next();
    await expect.poll(() => sockets[0].destroyed).toBe(true);
  });
});

it("a connection that has fallen silent takes no new calls, but those under way may still be answered", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"], shouldAdvanceTime: true });
  const mesh = await testMesh();
  const onward = [];
  const { sockets } = await behind(mesh, echo, (socket, agent) => onward.push(relay(socket, agent)));
  const proxy = await mesh.proxy("echo");
  await proxy({});
  onward[0].unpipe(sockets[0]);
  const held = proxy({ n: 1 });
  await vi.advanceTimersByTimeAsync(5000);
  vi.useRealTimers();

  expect(await proxy({ n: 2 })).toEqual({ n: 2 });
  onward[0].pipe(sockets[0]);
  expect(await held).toEqual({ n: 1 });
  await expect.poll(() => sockets[0].destroyed).toBe(true);
});
