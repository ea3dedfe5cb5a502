import type { ConnectionOptions } from "node:tls";
import type { Dispatcher } from "undici";
import { hasSplitPassword, isLoopback } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import type { Env } from "../system/env.js";
import type { Exchange } from "./exchange.js";

/** The connections to one peer. This is the part of undici's Dispatcher that we use. */
export interface Connections {
  dispatch(request: Dispatcher.DispatchOptions, exchange: Exchange): unknown;
  /** Of an undici pool: its open connections, and its requests. */
  readonly stats?: { connected: number; size: number };
  /** Lets the requests under way finish. */
  close(): Promise<void>;
  destroy(): Promise<void>;
}

export type Connector = (origin: string, tls: ConnectionOptions, env: Env) => Connections;

export const CONNECT_TIMEOUT_MS = 3000;
/** Idle sockets retire well before a server would close them: 5 s is the shortest limit in common use. */
export const IDLE_MS = 3000;
/** For a server that says how long it keeps a connection. */
export const LONGER_IDLE = { marginMs: 2000, maxMs: 30_000 };

type Proxies = Record<"httpProxy" | "httpsProxy" | "noProxy", string>;

function readProxies(env: Env): Proxies {
  const variable = (name: string): string => env[name.toLowerCase()] || env[name] || "";
  return { httpProxy: variable("HTTP_PROXY"), httpsProxy: variable("HTTPS_PROXY"), noProxy: variable("NO_PROXY") };
}

/** Whether requests to an origin may go through a proxy. Loopback always goes direct. */
export function usesProxy(origin: string, env: Env): boolean {
  const { httpProxy, httpsProxy } = readProxies(env);
  return Boolean(httpProxy || httpsProxy) && !isLoopback(new URL(origin).hostname);
}

/** The proxy settings that apply to an origin, if any. */
export function proxiesFor(origin: string, env: Env): Proxies | undefined {
  if (!usesProxy(origin, env)) {
    return undefined;
  }
  const proxies = readProxies(env);
  checkProxy("HTTP_PROXY", proxies.httpProxy);
  checkProxy("HTTPS_PROXY", proxies.httpsProxy);
  return proxies;
}

/** undici's own error would carry the whole URL, or name a part of the password as the address that it cannot reach. */
function checkProxy(variable: string, url: string): void {
  if (url && (!URL.canParse(url) || hasSplitPassword(new URL(url)))) {
    throw new MeshError(`${variable} is not a valid URL`, {
      code: "INVALID_CONFIG",
      hint: "Write it like http://user:password@proxy:3128, with any /, # or ? of the password percent-encoded.",
    });
  }
}
