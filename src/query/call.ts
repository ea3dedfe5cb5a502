import { type Peer, peerAt, splitUrl } from "../net/client.js";
import type { RegistryClient } from "../net/registry-client.js";
import { CallFailure, type Progress, ToolCall } from "../net/tool-call.js";
import { isLoopback, portOf } from "../protocol/addresses.js";
import { formatDuration } from "../protocol/durations.js";
import { MeshError, OutcomeUnknownError, TimeoutError, ToolError, UnavailableError } from "../protocol/errors.js";
import { type HeaderMap, pickHeaders, setBudget } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import type { ListedTool } from "../protocol/listing.js";
import { type CallResult, CHUNKS_ONLY_KEY } from "../protocol/results.js";
import { compileSelector, rank } from "../protocol/selection.js";
import { matchTools } from "./agents.js";

export interface CallRequest {
  /** `[agent:]tool` or `[agent:]capability`. */
  target: string;
  args: JsonObject;
  headers: HeaderMap;
  timeoutMs: number;
  maxBytes: number;
  /** Wins when several namespaces have the tool. */
  namespace: string;
  /** Skips the registry. */
  agentUrl?: string;
  /** Through the registry's proxy or not. By default, only when the agent is not on this machine. */
  useProxy?: boolean;
  /** Reaches agents at `<name>.<domain>` and the given URL, or by that name in DNS. */
  ingress?: { domain: string; url?: string };
  /** The result need not repeat a stream's chunks. */
  chunksOnly?: boolean;
  onProgress?(progress: Progress): void;
}

interface Way {
  label: string;
  tool: string;
  peer: Peer;
  path: string;
  headers?: HeaderMap;
  proxied?: boolean;
}

/** Calls a tool on its best provider, or on the next if the call cannot reach that one. */
export async function callTool(registry: RegistryClient, request: CallRequest): Promise<CallResult> {
  const problems: string[] = [];
  for (const way of await findWays(registry, request)) {
    try {
      return await attempt(registry, way, request);
    } catch (failure) {
      if (!(failure instanceof CallFailure)) throw failure;
      const subject = `The call to ${way.tool} at ${way.label}`;
      if (failure.cause instanceof TimeoutError) throw new TimeoutError(`${subject} ${failure.message}.`);
      if (failure.kind === "rejected") throw new ToolError(`${subject} failed: ${failure.message}`);
      if (failure.kind === "lost")
        throw new OutcomeUnknownError(`${subject} may or may not have run: ${failure.message}.`);
      problems.push(`${way.label}: ${failure.message}`);
    }
  }
  throw new UnavailableError(`${request.target} is unavailable: ${problems.join("; ")}`);
}

async function findWays(registry: RegistryClient, request: CallRequest): Promise<Way[]> {
  const { target, agentUrl } = request;
  const name = target.slice(target.indexOf(":") + 1);
  if (agentUrl) {
    const { peer, prefix } = splitUrl(agentUrl);
    return [{ label: agentUrl, tool: name, peer, path: `${prefix.replace(/\/mcp$/, "")}/mcp` }];
  }
  let tools: ListedTool[];
  try {
    tools = matchTools(await registry.agents({ status: "healthy", tool: name }), target);
  } catch (error) {
    if (!(error instanceof MeshError) || error.code !== "NOT_FOUND") throw error;
    // The short listing spares a large mesh, but a suggestion needs the whole.
    tools = matchTools(await registry.agents({ status: "healthy" }), target);
  }
  return bestFirst(tools, request).map((tool) => wayTo(tool, registry, request));
}

function bestFirst(tools: ListedTool[], { target, namespace }: CallRequest): ListedTool[] {
  const near = tools.filter((tool) => tool.namespace === namespace);
  const matches = (near.length > 0 ? near : tools).filter(({ agent }) => agent.endpoint.startsWith("http"));
  if (matches.length === 0) throw new UnavailableError(`${target} is offered only by agents that serve no HTTP.`);
  if (new Set(matches.map((tool) => `${tool.namespace} ${tool.capability}`)).size > 1) {
    const choices = matches.map(({ agent, tool }) => `  ${agent.id}:${tool.function_name}`);
    throw new MeshError(`"${target}" names several different tools:\n${choices.join("\n")}`, {
      code: "AMBIGUOUS",
      hint: "Call one of them as it is written here.",
    });
  }
  // A tool that lacks a required dependency comes last, and says so itself if it is called.
  const { ranked, dropped } = rank(compileSelector({}, "*"), matches);
  return [...ranked, ...dropped].map(({ candidate }) => candidate);
}

function wayTo({ agent, tool }: ListedTool, registry: RegistryClient, { useProxy, ingress }: CallRequest): Way {
  const way = { label: agent.id, tool: tool.function_name, path: "/mcp" };
  if (ingress) {
    const host = `${agent.name}.${ingress.domain}`;
    return { ...way, peer: splitUrl(ingress.url ?? `http://${host}`).peer, headers: { host } };
  }
  const url = new URL(agent.endpoint);
  const local = isLoopback(url.hostname) && isLoopback(new URL(registry.url).hostname);
  // Only the registry knows the CA of a partner that is kept in its database.
  const known = !agent.identity || registry.http.trusts(agent.identity.entity);
  if (!(useProxy ?? !(local && known))) return { ...way, peer: peerAt(agent.endpoint, agent.identity) };
  return {
    ...way,
    peer: registry.current.peer,
    path: `${registry.current.prefix}/proxy/${agent.id}:${portOf(url)}/mcp`,
    proxied: true,
  };
}

async function attempt(registry: RegistryClient, way: Way, request: CallRequest): Promise<CallResult> {
  const { args, timeoutMs, maxBytes, onProgress } = request;
  const given = pickHeaders(request.headers);
  const headers = { ...given, ...way.headers };
  setBudget(headers, timeoutMs);
  // A proxy passes on only the headers that it allows, so they also travel inside the call.
  const hidden = way.proxied && Object.keys(given).length > 0 && { _mesh_headers: given };
  const meta = request.chunksOnly ? { [CHUNKS_ONLY_KEY]: true } : undefined;
  const outgoing = {
    path: way.path,
    name: way.tool,
    arguments: { ...args, ...hidden },
    headers,
    meta,
    maxBytes,
    onProgress,
  };
  const call = new ToolCall(registry.http, way.peer, outgoing);
  const timer = setTimeout(
    () => call.abort(new TimeoutError(`timed out after ${formatDuration(timeoutMs)}`)),
    timeoutMs,
  );
  return call.result.finally(() => clearTimeout(timer));
}
