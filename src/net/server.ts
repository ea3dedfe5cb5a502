import {
  createServer,
  type IncomingMessage,
  type RequestListener,
  type Server,
  type ServerOptions,
  type ServerResponse,
} from "node:http";
import { type AddressInfo, Socket } from "node:net";
import { unbracket } from "../protocol/addresses.js";
import { codeOf, MeshError, messageOf } from "../protocol/errors.js";
import { writeJson } from "../protocol/exact-json.js";
import type { HeaderMap } from "../protocol/headers.js";
import { acceptUpgrade, type Upgrade, upgradingOnly } from "./upgrade.js";

export interface ListenOptions {
  host: string;
  port: number;
  /** Makes the server, if it is not to be plain HTTP. */
  acceptor?: { createServer(handle: RequestListener, options: ServerOptions): Server };
  upgrade?: Upgrade;
}

export interface Listener {
  port: number;
  /** Stops listening and cuts every connection. */
  close(): Promise<void>;
}

/** Longer than clients and load balancers keep an idle connection, so that they are the ones to close it. */
const KEEP_ALIVE_MS = 75_000;
const KEEP_ALIVE_HINT = { "keep-alive": `timeout=${KEEP_ALIVE_MS / 1000}` };

export async function listen(
  { host, port, acceptor, upgrade }: ListenOptions,
  handle: RequestListener,
): Promise<Listener> {
  const serve: RequestListener = (request, response) => {
    response.prependListener("finish", finishReading);
    handle(request, response);
  };
  const options = upgrade ? { IncomingMessage: upgradingOnly(upgrade) } : {};
  const server = acceptor ? acceptor.createServer(serve, options) : createServer(options, serve);
  if (upgrade) {
    server.on("upgrade", (_request, socket: Socket, early) => acceptUpgrade(upgrade, socket, early));
  }
  server.keepAliveTimeout = KEEP_ALIVE_MS;
  // Node's own list of connections lacks those that are still in their TLS handshake.
  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => {
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
  });
  try {
    await new Promise<void>((resolve, reject) => {
      // "localhost" may resolve to either family. Clients try both, and every one of them can reach IPv4.
      const address = host === "localhost" ? "127.0.0.1" : unbracket(host);
      server.on("error", reject).listen({ host: address, port, backlog: 4096 }, resolve);
    });
  } catch (cause) {
    const taken = codeOf(cause) === "EADDRINUSE";
    throw new MeshError(`Cannot listen on ${host}:${port}: ${taken ? "the port is in use" : messageOf(cause)}.`, {
      code: taken ? "PORT_IN_USE" : "CANNOT_LISTEN",
      hint: taken ? "Stop the process that holds it, or choose another port." : "Check HOST and the port.",
      cause,
    });
  }
  return {
    port: (server.address() as AddressInfo).port,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) {
          socket.destroy();
        }
      }),
  };
}

/**
 * A client that is cut off while it writes may never see the answer. So when the answer comes before the request is
 * whole, closing the connection waits until the rest has been read and dropped. Node's `requestTimeout` bounds the wait.
 */
function finishReading(this: ServerResponse): void {
  const { req: request } = this;
  if (request.complete) {
    return;
  }
  const close = Socket.prototype.destroySoon.bind(request.socket);
  request.socket.destroySoon = () => {
    if (request.complete) {
      close();
    } else {
      request.once("end", close);
    }
  };
}

/**
 * Calls back with a request's body, or with undefined as soon as it is known to be over `maxBytes`. It never calls
 * back for a request that is cut short. A callback rather than a promise, because this is on every call's path.
 */
export function onBody(request: IncomingMessage, maxBytes: number, done: (body: Buffer | undefined) => void): void {
  const chunks: Buffer[] = [];
  const announced = Number(request.headers["content-length"]);
  let size = 0;
  const refuse = (): void => {
    request.off("data", collect).off("end", finish).resume();
    chunks.length = 0;
    done(undefined);
  };
  const collect = (chunk: Buffer): void => {
    size += chunk.length;
    if (size > maxBytes) {
      refuse();
      return;
    }
    chunks.push(chunk);
    // The `end` event comes only after more of Node's bookkeeping, which need not hold up the answer.
    if (size === announced) {
      finish();
    }
  };
  const finish = (): void => done(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
  if (announced > maxBytes) {
    refuse();
  } else if (announced > 0) {
    request.on("data", collect);
  } else {
    request.on("data", collect).on("end", finish);
  }
}

export function readBody(request: IncomingMessage, maxBytes: number): Promise<Buffer | undefined> {
  return new Promise((resolve) => onBody(request, maxBytes, resolve));
}

/** A request's path, without its query or a slash at the end. */
export function pathOf({ url = "" }: IncomingMessage): string {
  return url === "/mcp" ? url : url.replace(/\/?(\?.*)?$/s, "");
}

export function bodyTooLarge(maxBytes: number): string {
  return `The request is over the limit of ${maxBytes} bytes (MCP_MESH_MAX_BODY_BYTES).`;
}

export function sendJson(response: ServerResponse, status: number, body: unknown, headers?: HeaderMap): void {
  const text = writeJson(body);
  response.writeHead(status, {
    "content-type": "application/json",
    "content-length": Buffer.byteLength(text),
    ...headers,
  });
  response.end(text);
}

/** The same with no header that HTTP/1.1 can do without. Each costs its reader about a hundredth of a short call. */
export function sendLeanJson(response: ServerResponse, body: unknown): void {
  const persists = response.shouldKeepAlive && response.req.httpVersionMinor === 1;
  response.sendDate = false;
  if (persists) {
    response.removeHeader("connection");
  }
  sendJson(response, 200, body, persists ? KEEP_ALIVE_HINT : undefined);
}

/** The error body of every route but `/mcp`. */
export function errorBody(error: string): { error: string; timestamp: string } {
  return { error, timestamp: new Date().toISOString() };
}

/** The error body of `/mcp`. */
export function sendRpcError(
  response: ServerResponse,
  status: number,
  message: string,
  id?: unknown,
  data?: object,
): void {
  const echoed = typeof id === "string" || typeof id === "number" ? id : null;
  sendJson(response, status, { jsonrpc: "2.0", id: echoed, error: { code: -32_000, message, data } });
}
