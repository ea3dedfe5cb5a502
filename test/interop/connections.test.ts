// These need IPv6 on loopback, or seconds of real time.
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { HttpClient } from "../../src/net/client.js";
import { IDLE_MS } from "../../src/net/connections.js";
import { plainConnector } from "../../src/net/plain.js";
import { pooledConnector } from "../../src/net/pooled.js";
import { listen } from "../../src/net/server.js";
import { freePort } from "../support/basics.js";
import { agentFile, workspace } from "../support/cli.js";
import { testMesh } from "../support/mesh.js";

function getWith(connector) {
  const client = new HttpClient({ connector });
  onTestFinished(() => client.close());
  return (origin) => client.request({ origin }, { method: "GET", path: "/" }, { timeoutMs: 30_000 });
}

it("an agent on IPv6 registers a bracketed address, and is called there", async () => {
  const mesh = await testMesh();
  await mesh.agent({ name: "six", httpHost: "::1" }, { name: "t", execute: () => 6 });
  expect((await mesh.listed())[0].endpoint).toMatch(/^http:\/\/\[::1\]:\d+$/);
  expect(await (await mesh.proxy("t"))()).toBe(6);
});

it.each(["127.0.0.1", "::1"])("both transports find localhost when it is only %s", async (host) => {
  const { port, close } = await listen({ host, port: await freePort() }, (_request, response) => response.end(host));
  onTestFinished(close);
  // Not every machine's hosts file gives both families.
  const both = [
    { address: "::1", family: 6 },
    { address: "127.0.0.1", family: 4 },
  ];
  const lookup = (_name, { all }, done) => (all ? done(null, both) : done(null, "::1", 6));
  for (const connector of [plainConnector, (origin) => pooledConnector(origin, { lookup }, {})]) {
    expect((await getWith(connector)(`http://localhost:${port}`)).text).toBe(host);
  }
});

it("both transports retire an idle connection before a server's five seconds are up", async () => {
  const retire = async (connector) => {
    const server = createServer().listen(0, "127.0.0.1");
    onTestFinished(() => void server.close());
    await once(server, "listening");
    const answer = getWith(connector)(`http://127.0.0.1:${server.address().port}`);
    const [socket] = await once(server, "connection");
    await once(socket, "data");
    // Like many servers, this one does not say how long it keeps a connection.
    socket.write("HTTP/1.1 200 OK\r\ncontent-length: 0\r\n\r\n");
    await answer;
    // Timers fire in order, so a stall delays the server's limit no less than the client's.
    const limit = delay(4500).then(() => delay(400, "still open"));
    return Promise.race([limit, once(socket, "close").then(() => "retired")]);
  };
  expect(await Promise.all([plainConnector, pooledConnector].map(retire))).toEqual(["retired", "retired"]);
});

it("both transports keep an idle connection to a server that offers it for longer", async () => {
  const reuse = async (connector) => {
    const { port, close } = await listen({ host: "127.0.0.1", port: 0 }, (request, response) =>
      response.end(String(request.socket.remotePort)),
    );
    onTestFinished(close);
    const get = getWith(connector);
    const first = await get(`http://127.0.0.1:${port}`);
    await delay(IDLE_MS + 1000);
    return first.text === (await get(`http://127.0.0.1:${port}`)).text;
  };
  expect(await Promise.all([plainConnector, pooledConnector].map(reuse))).toEqual([true, true]);
});

it("calls wait on the connection that they have when a busy provider on TLS cannot shake hands on a new one", async () => {
  const block = "({ ms }) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)";
  const during = `async (_args, work) => {
    await work({ ms: 0 });
    const later = new Promise((resolve) => setTimeout(resolve, 5000)).then(() => work({ ms: 0 }));
    return Promise.all([work({ ms: 9000 }), later]);
  }`;
  const cli = await workspace({
    "p.ts": agentFile("p", `{ name: "work", execute: ${block} }`),
    "c.ts": agentFile("c", `{ name: "during", dependencies: ["work"], execute: ${during} }`),
  });
  await cli.run("start", "p.ts", "c.ts", "--tls-auto", "-d");
  expect(JSON.parse(await cli.call("during"))).toEqual(["timed-out", "timed-out"]);
});
