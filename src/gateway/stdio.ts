import { setImmediate as nextTurn } from "node:timers/promises";
import type { Server } from "@modelcontextprotocol/server";
import { StdioServerTransport, serveStdio } from "@modelcontextprotocol/server/stdio";
import type { McpParts } from "../runtime/serving/mcp/parts.js";
import type { RequestSource } from "../runtime/serving/mcp/sdk-call.js";
import { createMcpServer } from "../runtime/serving/mcp/sdk-server.js";
import type { GatewayServer } from "./gateway.js";

const SOURCE: RequestSource = { client: { origin: "outside", headers: {} } };

/** Serves the one client that started this process. `onGone` is called when that client leaves. */
export async function serveOverStdio(parts: McpParts, onGone: () => void): Promise<GatewayServer> {
  const { config, catalog, log } = parts;
  const transport = new StdioServerTransport(process.stdin, process.stdout, { maxBufferSize: config.maxBodyBytes });
  let server: Server | undefined;
  const handle = serveStdio(
    ({ era }) => {
      const modern = era === "modern";
      server = createMcpServer(parts, {
        modern,
        subscriptions: modern ? undefined : new Set(),
        sourceOf: () => SOURCE,
      });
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
