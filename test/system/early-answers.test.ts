import { once } from "node:events";
import { Agent } from "node:http";
import { connect, createServer } from "node:net";
import { connect as connectTls } from "node:tls";
import { promisify } from "node:util";
import { expect, it, onTestFinished, vi } from "vitest";
import { HttpClient } from "../../src/net/client.js";
import { LIMITS } from "../../src/protocol/limits.js";
import { gate, skippableTime } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { tlsMesh } from "../support/tls.js";

/** Over every limit, and more than a socket's buffers hold. */
const BODY = Buffer.alloc(LIMITS.bodyBytes + 1, " ");

/** Sends the body long after it was refused. Gives the status of each answer up to the connection's end. */
async function uploadLate(url, connection, next = "") {
  const skip = skippableTime();
  const { protocol, host, port, pathname } = new URL(url);
  const dial = protocol === "https:" ? connectTls : connect;
  const socket = dial({ host: "127.0.0.1", port, allowHalfOpen: true, rejectUnauthorized: false });
  onTestFinished(() => void socket.destroy());
  const send = promisify(socket.on("error", () => {}).write).bind(socket);
  const ended = gate();
  let received = "";
  socket.on("end", ended.open).on("data", (data) => {
    received += data;
  });

  const headers = `host: ${host}\r\nconnection: ${connection}\r\ncontent-length: ${BODY.length}`;
  await send(`POST ${pathname} HTTP/1.1\r\n${headers}\r\n\r\n`);
  await expect.poll(() => received).toContain("}");
  await skip(10);
  await send(Buffer.concat([BODY, Buffer.from(next)]));
  await ended;
  return [...received.matchAll(/HTTP\/1.1 (\d+)/g)].map(([, status]) => Number(status));
}

it.each(["registry", "agent"])("the %s lets a refused upload finish, and only then hangs up", async (server) => {
  const mesh = await testMesh();
  const url = server === "registry" ? `${mesh.url}/heartbeat` : `${(await mesh.agent("a")).url}/mcp`;
  const probe = "GET /livez HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n";
  expect(await uploadLate(url, "close")).toEqual([413]);
  expect(await uploadLate(url, "keep-alive", probe)).toEqual([413, 200]);
});

it("lets a stranger's upload finish, so that it learns why it was refused", async () => {
  const mesh = await tlsMesh();
  for (const url of [`${mesh.url}/heartbeat`, `${(await mesh.agent("a")).url}/mcp`]) {
    expect(await uploadLate(url, "keep-alive")).toEqual([403]);
  }
});

it("outlives a server that refuses an upload and hangs up on it", async () => {
  const accepted = gate();
  const server = createServer(accepted.open).listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = new HttpClient();
  onTestFinished(() => {
    client.close();
    server.close();
  });
  const dialled = vi.spyOn(Agent.prototype, "createConnection");
  const peer = { origin: `http://127.0.0.1:${server.address().port}` };
  const answer = client.request(peer, { method: "POST", path: "/", body: BODY }, { timeoutMs: 30_000 });
  const socket = await accepted;
  await once(socket, "readable");
  socket.write("HTTP/1.1 413 Too Large\r\ncontent-length: 0\r\n\r\n");
  expect((await answer).status).toBe(413);

  // An error that nothing listens to would fail the run, as it would end an agent.
  const ours = dialled.mock.results[0].value.pause();
  socket.destroySoon();
  await new Promise((resolve) => ours.once("close", resolve));
  expect(ours.errored.syscall).toBe("write");
});
