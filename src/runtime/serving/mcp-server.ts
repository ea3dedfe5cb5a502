import type { IncomingHttpHeaders } from "node:http";
import { setImmediate as nextTurn } from "node:timers/promises";
import {
  type GetPromptResult,
  INVALID_PARAMS,
  type InputRequiredResult,
  ProtocolError,
  type ReadResourceResult,
  ResourceNotFoundError,
  Server,
  type ServerContext,
  type Tool,
  UriTemplate,
} from "@modelcontextprotocol/server";
import type { Outflow } from "../../net/outflow.js";
import { codeOf, messageOf } from "../../protocol/errors.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { CHUNKS_ONLY_KEY } from "../../protocol/results.js";
import { didYouMean } from "../../protocol/suggest.js";
import type { Caller } from "../access.js";
import { Call, type Channel, callerGone } from "../context.js";
import type { OfferingKind } from "../definition-checks.js";
import type { PromptMessage } from "../definitions.js";
import { type Executor, INVALID_ARGUMENTS } from "../executor.js";
import type { Offering } from "../offering.js";
import { askInSession, Questions } from "./questions.js";
import type { ServerParts } from "./server.js";

const MAX_SUBSCRIPTIONS = 1024;
const MAX_COMPLETIONS = 100;

export interface McpParts extends Pick<ServerParts, "config" | "catalog" | "access" | "log"> {
  executor: Pick<Executor, "callTool" | "run">;
  /** Every 2025 client gets a session, in which it hears of changes and can cancel. */
  alwaysSessions?: boolean;
}

export interface Origin {
  headers: IncomingHttpHeaders;
  caller: Caller | undefined;
  outflow?: Outflow;
}

interface Connection {
  /** The client speaks the 2026 revision. */
  modern: boolean;
  /** A session's subscribed URIs. Only a session has them. */
  subscriptions?: Set<string>;
}

/** An SDK server over an agent's catalog. It holds nothing of its own, so one for each request costs little. */
export function createMcpServer(
  { config, catalog, executor, access }: McpParts,
  origins: WeakMap<object, Origin>,
  { modern, subscriptions }: Connection,
): Server {
  // A stateless 2025 client has no stream on which to be told of a change.
  const notifies = modern || subscriptions !== undefined;
  const changing = { listChanged: notifies };
  const resources = { ...changing, subscribe: notifies };
  const server = new Server(
    { name: config.name, version: config.version },
    {
      capabilities: { tools: changing, prompts: changing, resources, logging: {}, completions: {} },
      instructions: config.description || undefined,
    },
  );

  const originOf = ({ http }: ServerContext): Origin =>
    origins.get(http?.authInfo ?? {}) ?? { headers: {}, caller: undefined };
  /** Runs a handler's work in a call of its own. If it needs an answer from the client first, that is the result. */
  const serve = async <T>(
    context: ServerContext,
    work: (call: Call) => Promise<T>,
  ): Promise<T | InputRequiredResult> => {
    const questions = modern ? new Questions(context) : undefined;
    const { elicit, sample } = questions ?? (subscriptions ? askInSession(context) : {});
    const { headers, caller, outflow } = originOf(context);
    const call = new Call(headers, { ...channelOf(context, outflow), elicit, sample }, caller);
    if (context.mcpReq.signal.aborted) call.abort(callerGone());
    context.mcpReq.signal.addEventListener("abort", () => call.abort(callerGone()));
    try {
      const result = await work(call);
      return questions?.pending ?? result;
    } catch (error) {
      if (questions?.pending) return questions.pending;
      if (codeOf(error) === INVALID_ARGUMENTS) throw new ProtocolError(INVALID_PARAMS, messageOf(error));
      // The SDK would send any error's `code` on, and JSON-RPC's must be a number.
      throw error instanceof ProtocolError ? error : new Error(messageOf(error));
    }
  };
  const unknown = (kind: OfferingKind, name: string): never => {
    const hint = didYouMean(
      name,
      catalog.ofKind(kind).map((offering) => offering.name),
    );
    throw new ProtocolError(
      INVALID_PARAMS,
      `${config.name} has no ${kind} "${name.slice(0, LIMITS.nameLength)}".${hint ? ` ${hint}` : ""}`,
    );
  };
  const prompt = (name: string): Offering =>
    catalog.ofKind("prompt").find((offering) => offering.name === name) ?? unknown("prompt", name);
  const listResources = (templates: boolean): { name: string; description: string; uri: string; mimeType?: string }[] =>
    catalog
      .ofKind("resource")
      .map(({ definition: { name, description, uri = "", mimeType } }) => ({ name, description, uri, mimeType }))
      .filter(({ uri }) => UriTemplate.isTemplate(uri) === templates);

  server.setRequestHandler("tools/list", async () => ({
    tools: await Promise.all(catalog.ofKind("tool").map(listTool)),
  }));
  // The SDK checks the arguments by copying them, and its copy lacks a key named __proto__.
  const asSent = new WeakMap<AbortSignal, unknown>();
  server.use("tools/call", (request, context, next) => {
    asSent.set(context.mcpReq.signal, request.params?.arguments);
    return next(request, context);
  });
  server.setRequestHandler("tools/call", ({ params: { name } }, context) => {
    const args = (asSent.get(context.mcpReq.signal) ?? {}) as JsonObject;
    return serve(context, (call) => executor.callTool(catalog.callable(name) ?? unknown("tool", name), args, call));
  });

  server.setRequestHandler("resources/list", () => ({ resources: listResources(false) }));
  server.setRequestHandler("resources/templates/list", () => ({
    resourceTemplates: listResources(true).map(({ uri, ...rest }) => ({ ...rest, uriTemplate: uri })),
  }));
  server.setRequestHandler("resources/read", ({ params: { uri } }, context) =>
    serve(context, async (call) => {
      const found = findResource(catalog.ofKind("resource"), uri);
      const value = found && (await executor.run(found.resource, found.variables, call));
      if (value === undefined) throw new ResourceNotFoundError(uri);
      return { contents: [resourceContents(uri, found?.resource.definition.mimeType, value)] };
    }),
  );
  if (subscriptions) {
    server.setRequestHandler("resources/subscribe", ({ params: { uri } }) => {
      if (subscriptions.size >= MAX_SUBSCRIPTIONS)
        throw new Error(`A session has at most ${MAX_SUBSCRIPTIONS} subscriptions.`);
      subscriptions.add(uri);
      return {};
    });
    server.setRequestHandler("resources/unsubscribe", ({ params: { uri } }) => {
      subscriptions.delete(uri);
      return {};
    });
  }

  server.setRequestHandler("prompts/list", async () => ({
    prompts: await Promise.all(catalog.ofKind("prompt").map(listPrompt)),
  }));
  server.setRequestHandler("prompts/get", ({ params: { name, arguments: args = {} } }, context) =>
    serve(context, async (call) => ({
      messages: promptMessages((await executor.run(prompt(name), args, call)) as string | PromptMessage[]),
    })),
  );

  server.setRequestHandler("completion/complete", async ({ params: { ref, argument } }, context) => {
    const offering =
      ref.type === "ref/prompt" ? prompt(ref.name) : catalog.all.find((each) => each.definition.uri === ref.uri);
    const denial = offering && access.denial(offering, originOf(context).caller);
    if (denial) throw new Error(denial);
    const completers = new Map(Object.entries(offering?.definition.complete ?? {}));
    const values = (await completers.get(argument.name)?.(argument.value)) ?? [];
    const total = values.length;
    return { completion: { values: values.slice(0, MAX_COMPLETIONS), total, hasMore: total > MAX_COMPLETIONS } };
  });
  return server;
}

function channelOf({ mcpReq }: ServerContext, outflow: Outflow | undefined): Channel {
  const progressToken = mcpReq._meta?.progressToken;
  /** The SDK queues without limit, so the socket sets the pace. It takes a turn for a message to get there. */
  const paced = async (sending: Promise<void>): Promise<void> => {
    await sending.catch(() => {});
    await nextTurn();
    await outflow?.ready();
  };
  const channel: Channel = {
    congested: () => outflow?.congested === true,
    log: (level, data) => paced(mcpReq.log(level, data)),
  };
  if (progressToken !== undefined) {
    channel.chunksOnly = mcpReq._meta?.[CHUNKS_ONLY_KEY] === true;
    channel.progress = (update) =>
      paced(mcpReq.notify({ method: "notifications/progress", params: { ...update, progressToken } }));
  }
  return channel;
}

async function listTool(offering: Offering): Promise<Tool> {
  const { name, description, annotations, idempotent, listed } = offering.definition;
  const { input, output } = await offering.schemas();
  const hints = idempotent === undefined ? annotations : { idempotentHint: idempotent, ...annotations };
  return {
    name,
    title: listed?.title,
    description,
    inputSchema: input,
    outputSchema: output,
    annotations: hints,
  } as Tool;
}

async function listPrompt(
  offering: Offering,
): Promise<{ name: string; description: string; arguments: { name: string }[] }> {
  const { properties = {}, required } = (await offering.schemas()).input;
  const args = Object.entries(properties as JsonObject).map(([name, schema]) => ({
    name,
    description: isObject(schema) ? schema.description : undefined,
    required: Array.isArray(required) && required.includes(name),
  }));
  return { name: offering.name, description: offering.definition.description, arguments: args };
}

/** A resource with exactly this URI goes before any template. */
function findResource(resources: Offering[], uri: string): { resource: Offering; variables: JsonObject } | undefined {
  const exact = resources.find(({ definition }) => definition.uri === uri && !UriTemplate.isTemplate(uri));
  if (exact) return { resource: exact, variables: {} };
  for (const resource of resources) {
    const matched = new UriTemplate(resource.definition.uri ?? "").match(uri);
    if (!matched) continue;
    try {
      const decoded = Object.entries(matched).map(([name, value]) => [name, decodeURIComponent(String(value))]);
      return { resource, variables: Object.fromEntries(decoded) };
    } catch {
      throw new ProtocolError(INVALID_PARAMS, `${uri} has a malformed percent escape.`);
    }
  }
  return undefined;
}

function resourceContents(
  uri: string,
  mimeType: string | undefined,
  value: unknown,
): ReadResourceResult["contents"][number] {
  if (typeof value === "string") return { uri, mimeType: mimeType ?? "text/plain", text: value };
  if (!(value instanceof Uint8Array))
    return { uri, mimeType: mimeType ?? "application/json", text: JSON.stringify(value) };
  return { uri, mimeType: mimeType ?? "application/octet-stream", blob: Buffer.from(value).toString("base64") };
}

function promptMessages(value: string | PromptMessage[]): GetPromptResult["messages"] {
  const messages: PromptMessage[] = typeof value === "string" ? [{ role: "user", content: value }] : value;
  return messages.map(({ role, content }) => ({
    role,
    content: typeof content === "string" ? { type: "text", text: content } : content,
  }));
}
