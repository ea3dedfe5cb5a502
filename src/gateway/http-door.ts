import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import { bearsToken } from "../net/bearer.js";
import { createGuard } from "../net/guard.js";
import { bodyTooLarge, listen, readBody, sendJson, sendRpcError } from "../net/server.js";
import { isLoopback, originOf } from "../protocol/addresses.js";
import { messageOf } from "../protocol/errors.js";
import { HEADER } from "../protocol/headers.js";
import { readJson } from "../protocol/json.js";
import { McpEndpoint } from "../runtime/serving/mcp-endpoint.js";
import type { McpParts } from "../runtime/serving/mcp-server.js";
import { pollUntil } from "../system/waiting.js";
import type { Door } from "./gateway.js";

export interface HttpOptions {
  host: string;
  port: number;
  token: string | undefined;
}

const MESH_INTERNAL = /^(x-mesh-.*|x-trace-id|x-parent-span)$/;
const FLUSH_MS = 1000;

/** Serves Streamable HTTP at `/mcp`. */
export async function openHttpDoor(parts: McpParts, { host, port, token }: HttpOptions): Promise<Door> {
  const { config, log } = parts;
  const endpoint = new McpEndpoint({ ...parts, alwaysSessions: true });
  const guard = createGuard({ ...config, bindHost: host });
  let unanswered = 0;

  const serve = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const path = request.url?.replace(/\/?(\?.*)?$/s, "");
    const refusal = guard(request.headers);
    if (refusal) return sendRpcError(response, 403, refusal);
    if (path === "/livez") return sendJson(response, 200, { alive: true });
    if (path !== "/mcp") return sendRpcError(response, 404, "There is no such route. MCP is served at /mcp.");
    if (token && !bearsToken(request.headers.authorization, token))
      return sendRpcError(
        response.setHeader("www-authenticate", "Bearer"),
        401,
        "This gateway needs its bearer token.",
      );

    const body = await readBody(request, config.maxBodyBytes);
    if (!body) return sendRpcError(response, 413, bodyTooLarge(config.maxBodyBytes));
    const { value: message, excess } = readJson(body.toString());
    if (excess) return sendRpcError(response, 400, `The request ${excess}.`);
    request.headers = fromOutside(request.headers, token !== undefined);
    if (request.method === "POST" && request.headers["mcp-method"] !== "subscriptions/listen") {
      unanswered++;
      response.on("close", () => unanswered--);
    }
    await endpoint.serve(request, response, body, message, undefined);
  };

  const listener = await listen({ host, port }, (request, response) => {
    serve(request, response).catch((error) => {
      log.error(`A request failed: ${messageOf(error)}`);
      if (response.headersSent) response.destroy();
      else sendRpcError(response, 500, "The gateway failed; its log has the cause.");
    });
  });
  if (!isLoopback(host)) log.warn(`The gateway speaks plain HTTP on ${host}. Put a proxy with TLS in front of it.`);
  return {
    url: `${originOf("http", host, listener.port)}/mcp`,
    async close() {
      await pollUntil(() => unanswered === 0, FLUSH_MS);
      await endpoint.close();
      await listener.close();
    },
  };
}

/** A client's headers, without those that only members of the mesh may set, and without the gateway's own token. */
function fromOutside(given: IncomingHttpHeaders, hasToken: boolean): IncomingHttpHeaders {
  const withheld = (name: string): boolean => MESH_INTERNAL.test(name) || (hasToken && name === "authorization");
  const headers = Object.fromEntries(Object.entries(given).filter(([name]) => !withheld(name)));
  // So that a stateful tool keeps each client's state apart.
  if (headers["mcp-session-id"] && !headers["mcp-method"]) headers[HEADER.session] = headers["mcp-session-id"];
  return headers;
}
