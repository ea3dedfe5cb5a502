import http, { type IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import type { Dispatcher } from "undici";
import { unbracket } from "../protocol/addresses.js";
import type { HeaderMap } from "../protocol/headers.js";
import type { Env } from "../system/env.js";
import { CONNECT_TIMEOUT_MS, type Connections, IDLE_MS, LONGER_IDLE, proxiesFor } from "./connections.js";
import { deferredPools } from "./deferred.js";
import type { Exchange } from "./exchange.js";
import { explainDates } from "./validity.js";

/**
 * Node's own client, for a process that makes few requests. Loading undici and compiling its parser takes longer
 * than all else in a short command, so that is left until a proxy needs it.
 */
export function plainConnector(origin: string, tls: ConnectionOptions, env: Env): Connections {
  return proxiesFor(origin, env) ? deferredPools(origin, tls, env) : new NodeConnections(origin, tls);
}

class NodeConnections implements Connections {
  readonly #url: URL;
  readonly #agent: http.Agent;

  constructor(origin: string, tls: ConnectionOptions) {
    this.#url = new URL(origin);
    const { Agent } = this.#secure ? process.getBuiltinModule("node:https") : http;
    this.#agent = new Agent({ ...tls, keepAlive: true, timeout: IDLE_MS, autoSelectFamily: true } as http.AgentOptions);
  }

  get #secure(): boolean {
    return this.#url.protocol === "https:";
  }

  dispatch(request: Dispatcher.DispatchOptions, exchange: Exchange): void {
    // Given a host name, Node first compiles its pattern for IPv6 addresses, which doubles a short command's time.
    const { hostname } = this.#url;
    this.#dial(hostname === "localhost" ? ["127.0.0.1", "::1"] : [unbracket(hostname)], request, exchange);
  }

  #dial(
    [host, ...others]: string[],
    outgoing: Dispatcher.DispatchOptions,
    exchange: Exchange,
    firstError?: Error,
  ): void {
    const { protocol, port, host: authority } = this.#url;
    const { method, path, body } = outgoing;
    const headers = { host: authority, ...(outgoing.headers as HeaderMap) };
    const request = http.request({
      agent: this.#agent,
      protocol,
      host,
      port,
      method,
      path,
      headers,
      ...(!this.#secure && { servername: "" }),
    });
    const timer = setTimeout(
      () => request.destroy(new Error(`no connection in ${CONNECT_TIMEOUT_MS / 1000}s`)),
      CONNECT_TIMEOUT_MS,
    );
    let response: IncomingMessage | undefined;
    let connected = false;

    // Nothing is written before there is a connection, so that a failure to connect is known to have sent nothing.
    const write = (): void => {
      clearTimeout(timer);
      connected = true;
      exchange.onRequestStart({
        abort: () => request.destroy(),
        pause: () => response?.pause(),
        resume: () => response?.resume(),
      });
      if (!request.destroyed) {
        request.end(body);
      }
    };
    const fail = (error: Error): void => {
      if (!connected && others.length > 0) {
        this.#dial(others, outgoing, exchange, error);
      } else {
        exchange.onResponseError(undefined, connected ? error : (firstError ?? error));
      }
    };
    request.on("error", fail).on("close", () => clearTimeout(timer));
    request.on("socket", (socket: Socket) => {
      if (request.reusedSocket) {
        return write();
      }
      // If an upload fails after its answer has come, Node emits the error while it has no listener of its own.
      socket.on("error", () => {});
      if (this.#secure) {
        explainDates(socket);
      }
      socket.once(this.#secure ? "secureConnect" : "connect", write);
    });
    request.on("response", (incoming) => {
      response = incoming.on("error", fail).on("end", () => exchange.onResponseEnd());
      keepAsLongAsOffered(incoming);
      exchange.onResponseStart(undefined, incoming.statusCode ?? 0, incoming.headers);
      incoming.on("data", (chunk) => exchange.onResponseData(undefined, chunk));
    });
  }

  async close(): Promise<void> {
    this.#agent.maxFreeSockets = 0;
    for (const socket of Object.values(this.#agent.freeSockets).flat()) {
      socket?.destroy();
    }
    const busy = Object.values(this.#agent.sockets).flat();
    await Promise.all(busy.map((socket) => new Promise((resolve) => socket?.once("close", resolve))));
  }

  async destroy(): Promise<void> {
    this.#agent.destroy();
  }
}

/** Keeps an idle socket for as long as the server offers. Node would close it sooner, so each heartbeat would reconnect. */
function keepAsLongAsOffered({ socket, headers }: IncomingMessage): void {
  const offeredMs = 1000 * Number(/\btimeout=(\d+)/.exec(String(headers["keep-alive"]))?.[1]);
  const idleMs = Math.min(offeredMs - LONGER_IDLE.marginMs, LONGER_IDLE.maxMs);
  if (idleMs > IDLE_MS) {
    socket.once("free", () => socket.setTimeout(idleMs));
  }
}
