// Clients and servers for the tests of what passes through a bridge and a gateway.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { Readable } from "node:stream";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { createMcpHandler } from "@modelcontextprotocol/server";
import { onTestFinished } from "vitest";
import { askingServer } from "../fixtures/asking-server.js";
import { modernServer } from "../fixtures/modern-server.js";
import { http, httpServer, MCP_HEADERS, ROOT } from "./basics.js";

export const REVISIONS = ["2025", "2026"];

export const fixture = (name, ...args) => ({
  command: process.execPath,
  args: [join(ROOT, `test/fixtures/${name}-server.js`), ...args],
  env: {},
});
/** `results` has the text of its answers, by method. */
export const rawServer = (results = {}) => fixture("raw", JSON.stringify(results));

/**
 * The official client, at a URL or on a transport. It answers a form with `NAME:MESSAGE` after `onAsked`, samples its
 * own name, and has one root. `asked` holds the questions that it got, and `heard` the notifications.
 */
export async function person(target, name, { revision = "2025", onAsked = () => {}, capabilities = undefined } = {}) {
  const declared = capabilities ?? { elicitation: { form: {}, url: {} }, sampling: {}, roots: { listChanged: true } };
  const versionNegotiation = { mode: revision === "2026" ? "auto" : "legacy" };
  const client = Object.assign(new Client({ name, version: "1" }, { capabilities: declared, versionNegotiation }), {
    asked: [],
    heard: [],
    roots: [{ uri: `file:///${name}` }],
    text: async (tool, args = {}, more = {}) =>
      (await client.callTool({ name: tool, arguments: args, ...more })).content[0]?.text,
    heardOf: (method) =>
      client.heard.filter((each) => each.method === `notifications/${method}`).map(({ params }) => params),
  });
  if (declared.elicitation) {
    client.setRequestHandler("elicitation/create", async ({ params: { message } }, { mcpReq }) => {
      client.asked.push(message);
      return (await onAsked(message, mcpReq.signal)) ?? { action: "accept", content: { answer: `${name}:${message}` } };
    });
  }
  if (declared.sampling) {
    client.setRequestHandler("sampling/createMessage", () => ({
      model: "m",
      role: "assistant",
      content: { type: "text", text: name },
    }));
  }
  if (declared.roots) {
    client.setRequestHandler("roots/list", () => ({ roots: client.roots }));
  }
  client.fallbackNotificationHandler = async (notification) => void client.heard.push(notification);
  await client.connect(typeof target === "string" ? new StreamableHTTPClientTransport(new URL(target)) : target);
  onTestFinished(() => client.close());
  if ((client.getNegotiatedProtocolVersion() === "2026-07-28") !== (revision === "2026")) {
    throw new Error(`The client speaks ${client.getNegotiatedProtocolVersion()}.`);
  }
  return client;
}

/** The `_meta` with which a client of 2026 asks for log messages. */
export const loggingAt = (level) => ({ _meta: { "io.modelcontextprotocol/logLevel": level } });

/** The text of the response to a request whose parameters are text too, so that no number is ever parsed. */
export async function rawRequest(url, method, params, headers = {}) {
  const body = `{"jsonrpc":"2.0","id":1,"method":"${method}","params":${params}}`;
  const { text } = await http(url, { method: "POST", body, headers: { ...MCP_HEADERS, ...headers } });
  return (
    text
      .match(/^data: .+/gm)
      ?.at(-1)
      .slice("data: ".length) ?? text
  );
}

/** The asking server over Streamable HTTP. */
export async function askingOverHttp() {
  const sessions = new Map();
  const server = await httpServer(async (request, response, body) => {
    const id = request.headers["mcp-session-id"];
    if (id && !sessions.has(id)) {
      return response.writeHead(404).end();
    }
    const onsessioninitialized = (created) => void sessions.set(created, transport);
    const transport =
      sessions.get(id) ?? new StreamableHTTPServerTransport({ sessionIdGenerator: randomUUID, onsessioninitialized });
    if (!id) {
      await askingServer().connect(transport);
    }
    await transport.handleRequest(request, response, body ? JSON.parse(body) : undefined);
  });
  return { url: server.url, headers: {}, sessions };
}

export async function modernOverHttp() {
  const handler = createMcpHandler(() => modernServer((uri) => handler.notify.resourceUpdated(uri)), {
    legacy: "reject",
  });
  onTestFinished(() => handler.close());
  const server = await httpServer(async ({ method, headers }, response, body) => {
    const answer = await handler.fetch(new Request("http://server/", { method, headers, body: body || undefined }));
    response.writeHead(answer.status, Object.fromEntries(answer.headers)).flushHeaders();
    Readable.from(answer.body ?? []).pipe(response);
  });
  return { url: server.url, headers: {} };
}
