import { EndClientLink } from "../net/end-client-link.js";
import { CallFailure, type PendingCall, timedOutAfter } from "../net/pending-call.js";
import type { RegistryClient } from "../net/registry-client.js";
import { httpTransport } from "../net/tool-call.js";
import { CLIENT_KEY, type EndClient } from "../protocol/end-client.js";
import { MeshError, type ToolError, UnavailableError } from "../protocol/errors.js";
import { readFailure, toolError } from "../protocol/failures.js";
import { type HeaderMap, pickHeaders, setBudget } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import type { ListedTool } from "../protocol/listing.js";
import type { Progress } from "../protocol/results.js";
import { type CallResult, CHUNKS_ONLY_KEY, textOf } from "../protocol/results.js";
import { compileSelector, rank } from "../protocol/selection.js";
import { type Destination, Failover } from "../runtime/calling/failover.js";
import { Countdown } from "./countdown.js";
import { findTools } from "./providers.js";
import { type Route, routeTo, routeToUrl, type TargetRequest } from "./route.js";

export interface CallRequest extends TargetRequest {
  args: JsonObject;
  headers: HeaderMap;
  timeoutMs: number;
  maxBytes: number;
  /** Wins when several namespaces have the tool. */
  namespace: string;
  /** Skips the registry. */
  agentUrl?: string;
  /** The result need not repeat a stream's chunks. */
  chunksOnly?: boolean;
  onProgress?(progress: Progress): void;
  /** Answers the tool's questions. The time that it takes does not count toward `timeoutMs`. */
  endClient?: EndClient;
  /** The deadline that the tool is told, which has to leave a person time to answer. Default: `timeoutMs`. */
  budgetMs?: number;
}

export interface Answer {
  result: CallResult;
  /** Set if the result is an error. */
  error?: ToolError;
}

/** A provider, and how the command gets to it. */
type Address = Destination & Route;

/** Calls a tool on its best provider, or on the next if that one cannot be reached or refuses. A tool's error is a result. */
export async function callTool(registry: RegistryClient, request: CallRequest): Promise<Answer> {
  const addresses = await findAddresses(registry, request);
  const attemptAt = async (address: Address): Promise<Answer> => {
    const answer = await attempt(registry, address, request);
    const failure = answer.error && readFailure(answer.result._meta);
    // The last provider's refusal is the answer, so that its details are shown.
    if (failure?.refused && address !== addresses.at(-1)) {
      throw new CallFailure("refused", textOf(answer.result), { remote: failure });
    }
    return answer;
  };
  const call = { capability: request.target, attempt: attemptAt };
  const failover = new Failover<Address>(call, { pick: (tried) => addresses.find(({ key }) => !tried.has(key)) });
  return (await failover.run()) as Answer;
}

async function findAddresses(registry: RegistryClient, request: CallRequest): Promise<Address[]> {
  const { target, agentUrl } = request;
  const name = target.slice(target.indexOf(":") + 1);
  if (agentUrl) {
    return [{ key: agentUrl, agentId: agentUrl, agentName: agentUrl, tool: name, ...routeToUrl(agentUrl) }];
  }
  const tools = await findTools(registry, request);
  return bestFirst(tools, request).map((tool) => addressOf(tool, registry, request));
}

function bestFirst(tools: ListedTool[], { target, namespace }: CallRequest): ListedTool[] {
  const near = tools.filter((tool) => tool.namespace === namespace);
  const matches = (near.length > 0 ? near : tools).filter(({ agent }) => agent.endpoint.startsWith("http"));
  if (matches.length === 0) {
    throw new UnavailableError(`${target} is offered only by agents that serve no HTTP.`);
  }
  if (new Set(matches.map((tool) => `${tool.namespace} ${tool.capability}`)).size > 1) {
    const choices = matches.map(({ agent, tool }) => `  ${agent.id}:${tool.function_name}`);
    throw new MeshError(`"${target}" names several different tools:\n${choices.join("\n")}`, {
      code: "AMBIGUOUS",
      hint: "Call one of them as it is written here.",
    });
  }
  // A tool that lacks a required dependency comes last, and says so itself if it is called.
  const { ranked, dropped } = rank(compileSelector<ListedTool>({}, "*"), matches);
  const order = [...ranked, ...dropped].map(({ candidate }) => candidate);
  const canary = drawCanary(order);
  return canary ? [canary, ...order.filter((tool) => tool !== canary)] : order;
}

/** The canary of the best provider, for its share of the commands. */
function drawCanary([best, ...others]: ListedTool[]): ListedTool | undefined {
  const canary = others.find(
    ({ agent, entity, isCanary, unavailable }) =>
      isCanary && !unavailable && agent.name === best?.agent.name && entity === best.entity,
  );
  return Math.random() * 100 < (canary?.agent.canary?.percent ?? 0) ? canary : undefined;
}

function addressOf({ agent, tool }: ListedTool, registry: RegistryClient, request: CallRequest): Address {
  const { id: agentId, name: agentName } = agent;
  const destination = { key: `${agentId} ${tool.function_name}`, agentId, agentName, tool: tool.function_name };
  return { ...destination, ...routeTo(agent, registry, request) };
}

async function attempt(registry: RegistryClient, address: Address, request: CallRequest): Promise<Answer> {
  const { args, timeoutMs, budgetMs = timeoutMs, maxBytes, onProgress, endClient } = request;
  const given = pickHeaders(request.headers);
  const headers = { ...given, ...address.headers };
  setBudget(headers, budgetMs);
  // A proxy passes on only the headers that it allows, so they also travel inside the call.
  const hidden = address.proxied && Object.keys(given).length > 0 ? { _mesh_headers: given } : {};
  const meta = {
    ...(request.chunksOnly && { [CHUNKS_ONLY_KEY]: true }),
    ...(endClient && { [CLIENT_KEY]: endClient.description }),
  };
  const transport = httpTransport(registry.http, address.peer, `${address.prefix}/mcp`, address.headers);
  const countdown = new Countdown(timeoutMs, () => call.abort(timedOutAfter(timeoutMs)));
  const link = endClient && new EndClientLink(countdown.pausedBy(endClient), transport, (error) => call.abort(error));

  const call: PendingCall = transport.call({
    name: address.tool,
    arguments: { ...args, ...hidden },
    headers,
    meta: Object.keys(meta).length > 0 ? meta : undefined,
    maxBytes,
    onProgress,
    onNotification: (notification) => void link?.receive(notification),
  });
  const result = await call.result.finally(() => {
    countdown.stop();
    link?.close();
  });
  if (!result.isError) {
    return { result };
  }
  const called = { agent: address.agentName, tool: address.tool, ran: true };
  return { result, error: toolError(textOf(result), readFailure(result._meta), called) };
}
