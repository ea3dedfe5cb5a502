import { ReadableStream } from "node:stream/web";
import type { Dispatcher } from "undici";
import { upTo } from "../../../net/bounded.js";
import { pooledConnector } from "../../../net/pooled.js";
import type { Env } from "../../../system/env.js";

const MAX_RESPONSE_BYTES = 64 * 1024 * 1024;

/** A `fetch` that honours the proxy variables and shares nothing with the mesh's client: no certificate, no headers. */
export function vendorFetch(env: Env): typeof fetch {
  /** One entry: a client library only ever calls its base URL. */
  const pools = new Map<string, Dispatcher>();
  return async (url, init) => {
    const { origin } = new URL(String(url));
    const dispatcher = pools.get(origin) ?? pooledConnector(origin, {}, env);
    pools.set(origin, dispatcher);
    // A redirect would take the key to wherever it points. Node's types describe another copy of undici than ours.
    const response = await fetch(url, { ...init, redirect: "manual", dispatcher: dispatcher as never });
    return new Response(response.body && ReadableStream.from(upTo(MAX_RESPONSE_BYTES, response.body)), response);
  };
}
