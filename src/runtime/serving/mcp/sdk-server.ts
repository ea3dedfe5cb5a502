import { type GetPromptResult, INVALID_PARAMS, ProtocolError, Server, type Tool } from "@modelcontextprotocol/server";
import { callError } from "../../../protocol/call-errors.js";
import { describeFailure, FAILURE_KEY } from "../../../protocol/failures.js";
import { isObject, type JsonObject } from "../../../protocol/json.js";
import { LIMITS } from "../../../protocol/limits.js";
import { didYouMean } from "../../../protocol/suggest.js";
import type { OfferingKind } from "../../offerings/definition-checks.js";
import type { PromptMessage } from "../../offerings/definitions.js";
import type { Offering } from "../../offerings/offering.js";
import type { RelayedServer } from "../../offerings/relayed-server.js";
import type { McpParts } from "./parts.js";
import { SdkCalls, type SdkConnection } from "./sdk-call.js";
import { serveResources, serveSubscriptions } from "./sdk-resources.js";

const MAX_COMPLETIONS = 100;

/** An SDK server over an agent's catalog. It holds nothing of its own, so one for each request costs little. */
export function createMcpServer(parts: McpParts, connection: SdkConnection): Server {
  const { config, catalog, inbound } = parts;
  const { session, waiting } = connection;
  // In the revisions of 2025, a client without a session has no stream on which to be told of a change.
  const notifies = waiting !== undefined || session !== undefined;
  const changing = { listChanged: notifies };
  const resources = { ...changing, subscribe: notifies };
  const server = new Server(
    { name: config.name, version: config.version },
    {
      capabilities: { tools: changing, prompts: changing, resources, logging: {}, completions: {} },
      instructions: catalog.relayed ? catalog.relayed.instructions : config.description || undefined,
    },
  );

  const calls = new SdkCalls(server, inbound, connection);
  serveTools(server, parts, calls);
  if (catalog.relayed) {
    serveRelayed(server, catalog.relayed, calls);
  } else {
    serveResources(server, catalog, calls);
    servePrompts(server, parts, calls);
    serveCompletions(server, parts, calls);
  }
  if (session) {
    serveSubscriptions(server, session.subscriptions, catalog, calls);
  }
  return server;
}

function serveRelayed(server: Server, relayed: RelayedServer, calls: SdkCalls): void {
  for (const [method, offering] of relayed.offerings) {
    calls.keepVerbatim(method);
    // The server behind the relay answers for the shape of its result.
    server.setRequestHandler(method, (_request, context) => calls.relay(context, offering) as never);
  }
}

function serveTools(server: Server, parts: McpParts, calls: SdkCalls): void {
  const { catalog } = parts;
  server.setRequestHandler("tools/list", async () => ({
    tools: await Promise.all(catalog.ofKind("tool").map(listTool)),
  }));

  calls.keepVerbatim("tools/call");
  server.setRequestHandler("tools/call", ({ params: { name } }, context) => {
    const offering = catalog.callable(name) ?? notFound(parts, "tool", name);
    return calls.callTool(context, offering);
  });
}

function servePrompts(server: Server, parts: McpParts, calls: SdkCalls): void {
  server.setRequestHandler("prompts/list", async () => ({
    prompts: await Promise.all(parts.catalog.ofKind("prompt").map(listPrompt)),
  }));
  server.setRequestHandler("prompts/get", ({ params: { name, arguments: args = {} } }, context) =>
    calls.read(context, findPrompt(parts, name), args, (value) => promptResult(value, name)),
  );
}

function serveCompletions(server: Server, parts: McpParts, calls: SdkCalls): void {
  server.setRequestHandler("completion/complete", async ({ params: { ref, argument } }, context) => {
    const offering =
      ref.type === "ref/prompt"
        ? findPrompt(parts, ref.name)
        : parts.catalog.all.find(({ definition }) => definition.uri === ref.uri);
    if (offering) {
      calls.checkAccess(context, offering.definition);
    }
    const completers = new Map(Object.entries(offering?.definition.complete ?? {}));
    const values = (await completers.get(argument.name)?.(argument.value)) ?? [];
    const total = values.length;
    return { completion: { values: values.slice(0, MAX_COMPLETIONS), total, hasMore: total > MAX_COMPLETIONS } };
  });
}

function findPrompt(parts: McpParts, name: string): Offering {
  const offering = parts.catalog.get(name);
  return offering?.kind === "prompt" ? offering : notFound(parts, "prompt", name);
}

function notFound({ config, catalog }: McpParts, kind: OfferingKind, name: string): never {
  const known = catalog.ofKind(kind).map((offering) => offering.name);
  const hint = didYouMean(name, known);
  const tool = name.slice(0, LIMITS.nameLength);
  const message = `${config.name} has no ${kind} "${tool}".`;
  const failure = describeFailure(callError("NOT_FOUND", message), { agent: config.name, tool, ran: false });
  throw new ProtocolError(INVALID_PARAMS, hint ? `${message} ${hint}` : message, { [FAILURE_KEY]: failure });
}

async function listTool(offering: Offering): Promise<Tool> {
  const { name, description, listed } = offering.definition;
  if (listed) {
    return listed as Tool;
  }
  const { input: inputSchema, output: outputSchema } = await offering.schemas();
  return {
    name,
    description,
    inputSchema,
    outputSchema,
    annotations: offering.annotations,
  } as Tool;
}

async function listPrompt(
  offering: Offering,
): Promise<{ name: string; description: string; arguments: { name: string }[] }> {
  const { input } = await offering.schemas();
  const { properties = {}, required } = input;
  const args = Object.entries(properties as JsonObject).map(([name, schema]) => ({
    name,
    description: isObject(schema) ? schema.description : undefined,
    required: Array.isArray(required) && required.includes(name),
  }));
  return { name: offering.name, description: offering.definition.description, arguments: args };
}

function promptResult(value: unknown, name: string): GetPromptResult {
  if (typeof value !== "string" && !Array.isArray(value)) {
    throw callError("INVALID_RESULT", `The prompt ${name} must give a text, or a list of { role, content }.`);
  }
  const given: PromptMessage[] = typeof value === "string" ? [{ role: "user", content: value }] : value;
  const messages = given.map(({ role, content }) => ({
    role,
    content: typeof content === "string" ? { type: "text" as const, text: content } : content,
  }));
  return { messages };
}
