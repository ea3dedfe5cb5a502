import { once } from "node:events";
import { createServer } from "node:net";
import { execa } from "execa";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { HttpClient } from "../../src/net/client.js";
import { IDLE_MS } from "../../src/net/connections.js";
import { createGuard } from "../../src/net/guard.js";
import { plainConnector } from "../../src/net/plain.js";
import { pooledConnector } from "../../src/net/pooled.js";
import { listen } from "../../src/net/server.js";
import { endGroup, identify, isRunning, signalProcess } from "../../src/system/processes.js";
import { httpServer } from "../support/basics.js";

describe("the guard", () => {
  const guard = (bindHost, headers) =>
    createGuard({
      bindHost,
      allowedHosts: ["api.example.com", "*.corp.test"],
      allowedOrigins: ["https://app.example.com/"],
    })(headers);

  it.each([
    ["127.0.0.1", { host: "localhost:8000" }],
    ["127.0.0.1", { host: "[::1]:8000" }],
    ["127.0.0.1", { host: "API.example.com:443" }],
    ["127.0.0.1", { host: "a.corp.test" }],
    ["127.0.0.1", { host: "localhost", origin: "http://localhost:6274" }],
    ["127.0.0.1", { host: "localhost", origin: "https://app.example.com" }],
    ["0.0.0.0", { host: "registry:8000" }],
    ["0.0.0.0", { host: "registry.mesh.svc.cluster.local:8000" }],
  ])("on %s lets in %j", (bindHost, headers) => {
    expect(guard(bindHost, headers)).toBeUndefined();
  });

  it.each([
    ["0.0.0.0", { host: "evil.example:8000" }],
    ["127.0.0.1", { host: "localhost.evil.example" }],
    ["127.0.0.1", { host: "evilcorp.test" }],
    ["127.0.0.1", {}],
    ["127.0.0.1", { host: "localhost", origin: "https://evil.example" }],
    ["127.0.0.1", { host: "localhost", origin: "null" }],
    ["127.0.0.1", { host: "localhost", "sec-fetch-site": "cross-site", "sec-fetch-mode": "no-cors" }],
  ])("on %s refuses %j", (bindHost, headers) => {
    expect(guard(bindHost, headers)).toMatch(/not allowed/);
  });
});

it("sends outside traffic to the configured proxy, and loopback traffic direct", async () => {
  const asked = [];
  const proxy = createServer((socket) => {
    socket.once("data", (data) => {
      asked.push(String(data).split("\r\n")[0]);
      socket.end("HTTP/1.1 403 No\r\n\r\n");
    });
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  const client = new HttpClient({ env: { HTTP_PROXY: `http://127.0.0.1:${proxy.address().port}` } });
  onTestFinished(() => {
    client.close();
    proxy.close();
  });
  const get = (origin) => client.request({ origin }, { method: "GET", path: "/" }, { timeoutMs: 5000 });

  const local = await httpServer((_request, response) => response.end("direct"));
  expect((await get(local.url)).text).toBe("direct");
  await expect(get("http://outside.invalid:81")).rejects.toThrow("403");
  expect(asked).toEqual(["CONNECT outside.invalid:81 HTTP/1.1"]);
});

it("keeps an idle connection far longer than our clients do", async () => {
  const { port, close } = await listen({ host: "localhost", port: 0 }, (_request, response) => response.end());
  onTestFinished(close);
  const { headers } = await fetch(`http://127.0.0.1:${port}`);
  expect(headers.get("keep-alive").replace("timeout=", "") * 1000).toBeGreaterThan(20 * IDLE_MS);
});

it("counts a zombie as gone", async () => {
  // The parent blocks, and so never collects its child.
  const source = `fs.writeSync(1, String(child_process.spawn("sleep", ["60"], { detached: true }).pid));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);`;
  const parent = execa(process.execPath, ["-e", source], { reject: false });
  onTestFinished(() => void parent.kill());
  const child = identify(Number(String(await once(parent.stdout, "data"))));
  expect(await endGroup(child, 30_000)).toBe(true);
  expect([isRunning(child), identify(child.pid)]).toEqual([false, child]);
});

it.each([1, 0, -1])("never signals the pid %i", async (pid) => {
  const kill = vi.spyOn(process, "kill").mockReturnValue(true);
  signalProcess(identify(pid), "SIGCONT");
  expect(await endGroup(identify(pid), 10)).toBe(true);
  expect(kill).not.toHaveBeenCalled();
});

it("does not signal a process that has taken over a saved pid", async () => {
  const child = execa("sleep", ["30"], { detached: true, reject: false });
  onTestFinished(() => void child.kill());
  const id = identify(child.pid);
  const earlier = { pid: child.pid, started: `${id.started}0` };

  expect(isRunning(earlier)).toBe(false);
  expect(await endGroup(earlier, 0)).toBe(true);
  expect(isRunning(id)).toBe(true);
  expect(await endGroup(id, 1000)).toBe(true);
  expect((await child).signal).toBe("SIGTERM");
});

describe("the client", () => {
  const get = { method: "GET", path: "/" };

  it.each([plainConnector, pooledConnector])("fails a request whose receiver throws, on %o", async (connector) => {
    const { url } = await httpServer((_request, response) => response.end("body"));
    const client = new HttpClient({ connector });
    onTestFinished(() => client.close());
    const refuse = () => JSON.parse("no");
    for (const step of ["head", "data"]) {
      const failure = await new Promise((fail) => {
        client.send({ origin: url }, get, { head() {}, data() {}, end: fail, fail, [step]: refuse });
      });
      expect(failure?.cause).toBeInstanceOf(SyntaxError);
    }
  });

  it("lets go of the pool of a peer that has gone, and keeps the others", async () => {
    const pools = [];
    const client = new HttpClient({ connector: (...target) => pools[pools.push(pooledConnector(...target)) - 1] });
    onTestFinished(() => client.close());
    const [staying, leaving, joining] = await Promise.all([1, 2, 3].map(() => httpServer((_, reply) => reply.end())));
    const ask = ({ url }) => client.request({ origin: url }, get, { timeoutMs: 30_000 });
    await Promise.all([staying, leaving].map(ask));
    leaving.close();
    await expect.poll(() => pools[1].stats.connected).toBe(0);
    // A request under way keeps its pool however slow the machine is.
    await Promise.all([staying, joining].map(ask));
    expect(pools.map(({ closed }) => closed)).toEqual([false, true, false]);
  });
});
