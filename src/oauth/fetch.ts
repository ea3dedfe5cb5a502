import type { HttpClient } from "../net/client.js";
import { isLoopback, withoutQuery } from "../protocol/addresses.js";
import { messageOf } from "../protocol/errors.js";

export type Fetch = (url: string | URL, init?: RequestInit) => Promise<Response>;

export const REQUEST_TIMEOUT_MS = 15_000;
const MAX_ANSWER_BYTES = 1024 * 1024;

/** Why an address that came from the MCP server or its authorization server is not to be used. */
export function addressProblem(address: URL, server: URL): string | undefined {
  if (address.origin === server.origin) {
    return undefined;
  }
  if (!/^https?:$/.test(address.protocol)) {
    return "is not an http or https URL";
  }
  if (isLoopback(address.hostname)) {
    return isLoopback(server.hostname) ? undefined : "is on this machine, and the server is not";
  }
  return address.protocol === "https:" ? undefined : "is not https";
}

/**
 * A `fetch` for the SDK's auth functions, which follow redirects by themselves and only within an origin. Like the
 * real one it fails with a TypeError, by which they tell a failed request from a server that has no metadata.
 */
export function oauthFetch(http: HttpClient, server: URL): Fetch {
  return async (input, init = {}) => {
    const url = new URL(input);
    const problem = addressProblem(url, server);
    if (problem) {
      throw new TypeError(`nothing was sent to ${withoutQuery(url)}, which ${problem}`);
    }
    const request = {
      method: init.method ?? "GET",
      path: url.pathname + url.search,
      // Some gateways turn away a request that has no user agent.
      headers: { "user-agent": "meshctl", ...Object.fromEntries(new Headers(init.headers)) },
      body: init.body ? String(init.body) : undefined,
    };
    try {
      const limits = { timeoutMs: REQUEST_TIMEOUT_MS, maxBytes: MAX_ANSWER_BYTES };
      const { status, headers, text } = await http.request({ origin: url.origin }, request, limits);
      return new Response(text || null, { status, headers: headers.location ? { location: headers.location } : {} });
    } catch (error) {
      throw new TypeError(`the request to ${withoutQuery(url)} failed: ${messageOf(error)}`);
    }
  };
}
