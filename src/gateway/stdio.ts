import { setImmediate as nextTurn } from "node:timers/promises";
import type { JSONRPCMessage, Server } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import { isObject, type JsonObject } from "../protocol/json.js";
import { RESOURCE_UPDATED } from "../runtime/offerings/relayed-server.js";
import { changedList, onNews } from "../runtime/serving/mcp/news.js";
import type { McpParts } from "../runtime/serving/mcp/parts.js";
import { WaitingCalls } from "../runtime/serving/mcp/questions.js";
import type { RequestSource } from "../runtime/serving/mcp/sdk-call.js";
import { createMcpServer } from "../runtime/serving/mcp/sdk-server.js";
import { SessionState } from "../runtime/serving/mcp/session-state.js";
import { Subscriptions } from "../runtime/serving/mcp/subscriptions.js";
import type { GatewayServer } from "./gateway.js";
import { StdioWire } from "./stdio-wire.js";

/** As many as the SDK serves. */
const MAX_LISTENS = 1024;

/** Serves the one client that started this process. `onGone` is called when that client leaves. */
export async function serveOverStdio(parts: McpParts, onGone: () => void): Promise<GatewayServer> {
  const { config, catalog, log } = parts;
  const wire = new StdioWire(process.stdin, process.stdout, config.maxBodyBytes);
  const source: RequestSource = { client: { origin: "outside", headers: {} }, backpressure: wire.backpressure };
  const session = new SessionState(catalog);
  /** The `subscriptions/listen` requests of a client of MCP 2026-07-28, by id. */
  const listens = new Map<unknown, Subscriptions>();
  let server: Server | undefined;
  let isModern = false;

  wire.overhear = (message: JSONRPCMessage) => {
    const { id, method, params } = message as JsonObject;
    session.overhear(message);
    if (method === "subscriptions/listen" && listens.size < MAX_LISTENS && !listens.has(id)) {
      const subscriptions = new Subscriptions(catalog.relayed);
      listens.set(id, subscriptions);
      return subscriptions.addListened(params);
    }
    if (method === "notifications/cancelled" && isObject(params)) {
      listens.get(params.requestId)?.clear();
      listens.delete(params.requestId);
    }
    return undefined;
  };
  const handle = serveStdio(
    ({ era }) => {
      isModern = era === "modern";
      const revision = isModern ? { waiting: new WaitingCalls() } : { session };
      server = createMcpServer(parts, { ...revision, sourceOf: () => source });
      return server;
    },
    { transport: wire, onerror: (error) => log.warn(`MCP: ${error.message}`) },
  );
  const { onclose } = wire;
  wire.onclose = () => {
    onclose?.();
    onGone();
  };

  onNews(catalog, (notification) => {
    // The SDK gives a client of MCP 2026-07-28 those of these that it listens for.
    const canBeListenedFor = changedList(notification) !== undefined || notification.method === RESOURCE_UPDATED;
    const received = isModern ? canBeListenedFor && notification : session.receive(notification);
    if (received && !wire.backpressure.congested) {
      server?.notification(received).catch(() => {});
    }
  });
  // The last answers are written in the turn in which their calls end.
  return { close: () => nextTurn().then(() => handle.close()) };
}
