import { setImmediate as nextTurn } from "node:timers/promises";
import type { Server } from "@modelcontextprotocol/server";
import { StdioServerTransport, serveStdio } from "@modelcontextprotocol/server/stdio";
import { createMcpServer, type McpParts } from "../runtime/serving/mcp-server.js";
import type { Door } from "./gateway.js";

/** Serves the one client that started this process. `onGone` is called when that client leaves. */
export async function openStdioDoor(parts: McpParts, onGone: () => void): Promise<Door> {
  const { config, catalog, log } = parts;
  const transport = new StdioServerTransport(process.stdin, process.stdout, { maxBufferSize: config.maxBodyBytes });
  let server: Server | undefined;
  const handle = serveStdio(
    ({ era }) => {
      const modern = era === "modern";
      server = createMcpServer(parts, new WeakMap(), { modern, subscriptions: modern ? undefined : new Set() });
      return server;
    },
    { transport, onerror: (error) => log.warn(`MCP: ${error.message}`) },
  );
  const { onclose } = transport;
  transport.onclose = () => {
    onclose?.();
    onGone();
  };
  catalog.onChange(() => void server?.sendToolListChanged().catch(() => {}));
  // The last answers are written in the turn in which their calls end.
  return { close: () => nextTurn().then(() => handle.close()) };
}
