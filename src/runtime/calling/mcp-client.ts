import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport, StreamableHTTPError } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import type { RequestOptions } from "@modelcontextprotocol/sdk/shared/protocol.js";
import { ErrorCode, McpError } from "@modelcontextprotocol/sdk/types.js";
import { mcpFetch } from "../../net/mcp-fetch.js";
import { MeshError, messageOf, TimeoutError, ToolError, UnavailableError } from "../../protocol/errors.js";
import { HEADER, type HeaderMap, setBudget } from "../../protocol/headers.js";
import { LIMITS } from "../../protocol/limits.js";
import { currentCall, liveCall } from "../context.js";
import { DEFAULT_TIMEOUT_MS } from "./dispatch.js";
import type { Endpoint } from "./endpoint.js";
import { checkHops } from "./hops.js";
import type { McpMeshTool } from "./proxy.js";
import type { Route, Slot } from "./slot.js";

type Ask<T> = (client: Client, options: RequestOptions) => Promise<T>;

const MAX_PAGES = 100;

type Answer<Method extends "listTools" | "listResources" | "readResource" | "listPrompts" | "getPrompt"> = ReturnType<
  McpMeshTool[Method]
>;

export function listTools(slot: Slot): Answer<"listTools"> {
  return allPages(
    slot,
    (client, ...rest) => client.listTools(...rest),
    (page) => page.tools,
  );
}

export function listResources(slot: Slot): Answer<"listResources"> {
  return allPages(
    slot,
    (client, ...rest) => client.listResources(...rest),
    (page) => page.resources,
  );
}

export function listPrompts(slot: Slot): Answer<"listPrompts"> {
  return allPages(
    slot,
    (client, ...rest) => client.listPrompts(...rest),
    (page) => page.prompts,
  );
}

export function readResource(slot: Slot, uri: string): Answer<"readResource"> {
  return askProvider(slot, async (client, options) => (await client.readResource({ uri }, options)).contents);
}

export function getPrompt(slot: Slot, name: string, args?: Record<string, string>): Answer<"getPrompt"> {
  return askProvider(
    slot,
    async (client, options) => (await client.getPrompt({ name, arguments: args }, options)).messages,
  );
}

/** Asks a dependency's provider something over full MCP. These requests only read, so any failure moves on to the next. */
async function askProvider<T>(slot: Slot, ask: Ask<T>): Promise<T> {
  const { capability } = slot.spec;
  const tried = new Set<Endpoint>();
  const problems: string[] = [];
  for (let route = slot.pick(tried); route; route = slot.pick(tried)) {
    try {
      return await askOnce(slot, route, ask).catch((error) => {
        // A server that has restarted no longer knows the session of our handshake.
        if (route && error instanceof StreamableHTTPError && error.code === 404) return askOnce(slot, route, ask);
        throw error;
      });
    } catch (error) {
      const cancelled = currentCall.getStore()?.abortReason;
      if (cancelled || error instanceof MeshError) throw cancelled ?? error;
      if (error instanceof McpError && error.code !== ErrorCode.ConnectionClosed) throw new ToolError(error.message);
      tried.add(route.endpoint);
      problems.push(`${route.provider.agent_id}: ${messageOf((error as Error).cause ?? error)}`);
    }
  }
  throw new UnavailableError(`"${capability}" is unavailable: ${problems.join("; ") || "it has no provider"}.`);
}

function allPages<Page extends { nextCursor?: string }, T>(
  slot: Slot,
  request: (client: Client, params: { cursor?: string }, options: RequestOptions) => Promise<Page>,
  itemsOf: (page: Page) => T[],
): Promise<T[]> {
  return askProvider(slot, async (client, options) => {
    const pages = [await request(client, {}, options)];
    for (let cursor = pages[0]?.nextCursor; cursor; cursor = pages.at(-1)?.nextCursor) {
      if (pages.length === MAX_PAGES) throw new ToolError(`The provider's list has more than ${MAX_PAGES} pages.`);
      pages.push(await request(client, { cursor }, options));
    }
    return pages.flatMap(itemsOf);
  });
}

/** A handshake for each request costs a round trip, and leaves no session to go stale. */
async function askOnce<T>(
  { spec, dialer: { config } }: Slot,
  { endpoint, policy, headers: custom }: Route,
  ask: Ask<T>,
): Promise<T> {
  const served = currentCall.getStore();
  const parent = liveCall();
  if (parent) checkHops(parent.path, config.maxHops);
  const own = policy.timeout ? policy.timeout * 1000 : config.callTimeoutMs;
  const left = parent?.deadline && Math.max(1, parent.deadline - performance.now());
  const timeout = Math.min(own ?? left ?? DEFAULT_TIMEOUT_MS, left ?? Number.POSITIVE_INFINITY);
  const headers: HeaderMap = { ...custom, ...served?.propagated, [HEADER.path]: parent?.path ?? config.name };
  setBudget(headers, timeout);

  const maxBytes = policy.maxResponseSize ?? config.maxBodyBytes;
  const transport = new StreamableHTTPClientTransport(new URL("/mcp", endpoint.peer.origin), {
    requestInit: { headers },
    fetch: mcpFetch(endpoint.http.dispatcher(endpoint.peer), maxBytes, { redirect: "error" }),
  });
  const client = new Client({ name: config.name, version: config.version });
  // The SDK would time each request apart, and the notification that ends the handshake not at all.
  const options = { timeout: LIMITS.seconds * 1000, signal: parent?.signal };
  let ended: Error | undefined;
  const end = (reason: Error): void => {
    ended ??= reason;
    void client.close();
  };
  const late = `The request to "${spec.capability}" at ${endpoint.agentId} timed out.`;
  const timer = setTimeout(() => end(new TimeoutError(late)), timeout);
  parent?.onAbort(end);
  try {
    await client.connect(transport, options);
    return await ask(client, options);
  } catch (error) {
    throw ended ?? error;
  } finally {
    clearTimeout(timer);
    parent?.offAbort(end);
    await client.close();
  }
}
