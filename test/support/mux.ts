import { once } from "node:events";
import { connect, createServer } from "node:net";
import { createInterface } from "node:readline";
import { onTestFinished } from "vitest";

export const SWITCHING = "HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: meshctl-mux/1\r\n\r\n";

/** A TCP server on loopback. `sockets` has every connection that it has had. */
export async function tcpServer(serve) {
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on("error", () => {}));
    serve(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) {
      socket.destroy();
    }
  });
  return { port: server.address().port, sockets };
}

/** Passes a connection on to an agent, beginning with `first`. */
export function relay(socket, agent, first = "") {
  const onward = connect(new URL(agent.url).port, "127.0.0.1").on("error", () => socket.destroy());
  onward.write(first);
  socket.on("close", () => onward.destroy());
  socket.pipe(onward).pipe(socket);
  return onward;
}

/** Registers a port as one of our agents, which offers this capability. */
export function registerNative(mesh, id, port, capability, more = {}) {
  return mesh.register(id, [{ function_name: capability, capability, ...more }], {
    http_port: port,
    heartbeat_interval: 600,
  });
}

/** A caller that writes its frames by hand. `lines` has all that it has been sent, the upgrade's answer included. */
export async function rawCaller(agent, headers = "") {
  const socket = connect(new URL(agent.url).port, "127.0.0.1").on("error", () => {});
  onTestFinished(() => void socket.destroy());
  const lines = [];
  const reader = createInterface({ input: socket }).on("error", () => {});
  reader.on("line", (line) => lines.push(line));
  socket.write(
    `GET /mux HTTP/1.1\r\nhost: localhost\r\nconnection: upgrade\r\nupgrade: meshctl-mux/1\r\n${headers}\r\n`,
  );
  await once(reader, "line");
  return { socket, lines };
}
