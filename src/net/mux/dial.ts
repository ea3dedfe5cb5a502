import { request } from "node:http";
import { connect, isIP, type Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { portOf, unbracket } from "../../protocol/addresses.js";
import { CONNECT_TIMEOUT_MS } from "../connections.js";
import { explainDates } from "../validity.js";
import { MUX_PATH, MUX_PROTOCOL } from "./frames.js";

const UPGRADE_TIMEOUT_MS = 10_000;

export class ConnectTimeout extends Error {
  constructor() {
    super(`no connection in ${CONNECT_TIMEOUT_MS / 1000}s`);
  }
}

/** Resolves when there is a connection, and on TLS when the peer has been verified. */
export function dial(url: URL, tls: ConnectionOptions | undefined): Promise<Socket> {
  const host = unbracket(url.hostname);
  const address = { host, port: portOf(url), autoSelectFamily: true };
  const isSecure = url.protocol === "https:";
  return new Promise((resolve, reject) => {
    const socket = isSecure
      ? process
          .getBuiltinModule("node:tls")
          .connect({ ...tls, ...address, servername: isIP(host) ? undefined : host, rejectUnauthorized: true })
      : connect(address);
    if (isSecure) {
      explainDates(socket);
    }
    const expire = (): void => void socket.destroy(new ConnectTimeout());
    const timer = setTimeout(expire, CONNECT_TIMEOUT_MS).unref();
    socket.on("error", reject).once("close", () => clearTimeout(timer));
    socket.once(isSecure ? "secureConnect" : "connect", () => {
      clearTimeout(timer);
      resolve(socket);
    });
  });
}

/** Asks the server to multiplex this connection. If it does not agree, the connection is closed. */
export function upgrade(socket: Socket, url: URL): Promise<boolean> {
  return new Promise((resolve) => {
    const refused = (): void => {
      socket.destroy();
      resolve(false);
    };
    const headers = { host: url.host, connection: "upgrade", upgrade: MUX_PROTOCOL };
    const asking = request({ createConnection: () => socket, path: MUX_PATH, headers });
    socket.setTimeout(UPGRADE_TIMEOUT_MS, refused);
    asking.on("error", refused).on("response", refused);
    asking.on("upgrade", (response, _socket, early) => {
      if (response.headers.upgrade !== MUX_PROTOCOL) {
        return refused();
      }
      socket.unshift(early);
      resolve(true);
    });
    asking.end();
  });
}
