import type { IncomingMessage, ServerResponse } from "node:http";
import { ANONYMOUS_BEARER, bearsToken } from "../net/bearer.js";
import { createGuard } from "../net/guard.js";
import { listen, pathOf, sendJson, sendRpcError } from "../net/server.js";
import { isLoopback, originOf } from "../protocol/addresses.js";
import type { Client } from "../runtime/request.js";
import { McpOverHttp } from "../runtime/serving/mcp/http.js";
import type { McpParts } from "../runtime/serving/mcp/parts.js";
import type { GatewayServer } from "./gateway.js";

export interface HttpOptions {
  host: string;
  port: number;
  token: string | undefined;
}

const FLUSH_MS = 1000;
const NEEDS_TOKEN = "This gateway needs its bearer token.";

/** Serves Streamable HTTP at `/mcp`. */
export async function serveOverHttp(parts: McpParts, { host, port, token }: HttpOptions): Promise<GatewayServer> {
  const { config, log, inbound } = parts;
  const mcp = new McpOverHttp(parts);
  const guard = createGuard({ ...config, bindHost: host });

  const route = (request: IncomingMessage, response: ServerResponse): void => {
    const path = pathOf(request);
    const forbidden = guard(request.headers);
    if (forbidden) {
      sendRpcError(response, 403, forbidden);
    } else if (path === "/livez") {
      sendJson(response, 200, { alive: true });
    } else if (path !== "/mcp") {
      sendRpcError(response, 404, "There is no such route. MCP is served at /mcp.");
    } else if (token && !bearsToken(request.headers.authorization, token)) {
      inbound.refusals.recordUnauthenticated(request.socket.remoteAddress, NEEDS_TOKEN);
      response.setHeader("www-authenticate", "Bearer");
      sendRpcError(response, 401, NEEDS_TOKEN);
    } else {
      mcp.serve(request, response, clientOf(request, token !== undefined));
    }
  };

  const listener = await listen({ host, port }, route);
  if (!isLoopback(host)) {
    log.warn(`The gateway speaks plain HTTP on ${host}. Put a proxy with TLS in front of it.`);
  }
  return {
    url: `${originOf("http", host, listener.port)}/mcp`,
    async close() {
      await mcp.close(FLUSH_MS);
      await listener.close();
    },
  };
}

/** A client may set none of the mesh's headers. */
function clientOf({ headers, socket }: IncomingMessage, hasToken: boolean): Client {
  // An MCP session is a session of the mesh too, so that a stateful tool keeps each client's state apart.
  const session = headers["mcp-method"] ? undefined : headers["mcp-session-id"];
  const client: Client = { origin: "outside", headers, address: socket.remoteAddress, sessionId: session?.toString() };
  if (!hasToken) {
    return client;
  }
  // The gateway's own token goes no further.
  const { authorization: _, ...others } = headers;
  return { ...client, headers: others, caller: { name: ANONYMOUS_BEARER, verified: true } };
}
