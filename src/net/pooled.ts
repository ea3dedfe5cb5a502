import type { ConnectionOptions } from "node:tls";
import type { Dispatcher } from "undici";
import connectMethod from "undici/lib/api/api-connect.js";
import buildConnector from "undici/lib/core/connect.js";
import EnvHttpProxyAgent from "undici/lib/dispatcher/env-http-proxy-agent.js";
import Pool from "undici/lib/dispatcher/pool.js";
import type { Env } from "../system/env.js";
import { CONNECT_TIMEOUT_MS, IDLE_MS, LONGER_IDLE, proxiesFor } from "./connections.js";
import { explainDates } from "./validity.js";

const OPTIONS = {
  // Callers set their own deadlines, which undici's five minutes must not cut short.
  headersTimeout: 0,
  bodyTimeout: 0,
  keepAliveTimeout: IDLE_MS,
  keepAliveMaxTimeout: LONGER_IDLE.maxMs,
  keepAliveTimeoutThreshold: LONGER_IDLE.marginMs,
};

// undici's index adds this method to its pools, and the proxy agent opens its tunnels with it.
Object.assign(Pool.prototype, { connect: connectMethod });

/** undici's pools: the least work for each request, for the calls between agents. */
export function pooledConnector(origin: string, tls: ConnectionOptions, env: Env): Dispatcher {
  const connect = { ...tls, timeout: CONNECT_TIMEOUT_MS, autoSelectFamily: true };
  const proxies = proxiesFor(origin, env);
  if (proxies) {
    return new EnvHttpProxyAgent({ ...OPTIONS, ...proxies, connect, requestTls: connect });
  }
  const dial = buildConnector(connect);
  return new Pool(origin, { ...OPTIONS, connect: (target, done) => explainDates(dial(target, done)) });
}
