import type { IncomingMessage } from "node:http";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { peerAt } from "../../net/client.js";
import { timedOutAfter } from "../../net/pending-call.js";
import { bodyTooLarge, errorBody, readBody, sendJson } from "../../net/server.js";
import { unbracket } from "../../protocol/addresses.js";
import { TimeoutError } from "../../protocol/errors.js";
import { budgetOf, HEADER, type HeaderMap, pickHeaders, propagationRule } from "../../protocol/headers.js";
import { encodeIdentity } from "../../protocol/identity.js";
import { NO_CERTIFICATE } from "../../tls/acceptor.js";
import type { Directory } from "../directory/directory.js";
import type { Member } from "../directory/member.js";
import type { RegistryParts } from "../parts.js";
import { param, type Route, type RouteContext, type Routes } from "./route.js";

const MAX_TIMEOUT_MS = 600_000;
/** The caller's own timer should fire first, so that it sees a timeout rather than a broken connection. */
const TIMEOUT_SLACK_MS = 250;

const MCP_HEADERS = ["mcp-session-id", "mcp-protocol-version", "mcp-method", "mcp-name", "last-event-id"];
const TRACE_HEADERS = ["x-trace-id", "x-parent-span", "traceparent", "tracestate", "baggage"];
const REQUEST_HEADERS = ["content-type", "accept", ...MCP_HEADERS, ...TRACE_HEADERS, ...Object.values(HEADER)];
const RESPONSE_HEADERS = ["content-type", "cache-control", "mcp-session-id", "x-accel-buffering", HEADER.refused];
const FILE_HEADERS = ["content-length", "content-disposition", "x-content-type-options"];

/** One of an agent's routes. */
interface Relayed {
  summary: string;
  pathAtAgent(c: RouteContext): string;
  responseHeaders: string[];
}

function relaying(relayed: Relayed): Route {
  return {
    summary: relayed.summary,
    replies: { 200: "*/*" },
    async handle(c, parts) {
      if (c.env.incoming.method === "HEAD") {
        return c.body(null, 405);
      }
      await relay(c, parts, relayed);
      return RESPONSE_ALREADY_SENT;
    },
  };
}

const route = relaying({
  summary: "Relays MCP to a healthy agent at host:port.",
  pathAtAgent: () => "/mcp",
  responseHeaders: RESPONSE_HEADERS,
});

const download = relaying({
  summary: "Relays a file from the agent that made it.",
  pathAtAgent: (c) => `/media/${encodeURIComponent(param(c, "id"))}/${encodeURIComponent(param(c, "name"))}`,
  responseHeaders: [...RESPONSE_HEADERS, ...FILE_HEADERS],
});

const upload = relaying({
  summary: "Relays a file to an agent, for one of its tools.",
  pathAtAgent: (c) => `/media?${new URLSearchParams(c.req.query())}`,
  responseHeaders: RESPONSE_HEADERS,
});

/** For callers that can reach the registry but not the agent. */
export const PROXY_ROUTES: Routes = {
  "GET /proxy/{target}/mcp": route,
  "POST /proxy/{target}/mcp": route,
  "DELETE /proxy/{target}/mcp": route,
  "GET /proxy/{target}/media/{id}/{name}": download,
  "POST /proxy/{target}/media": { ...upload, query: ["tool", "name"], replies: { 201: "application/json" } },
};

async function relay(c: RouteContext, { directory, http, config }: RegistryParts, relayed: Relayed): Promise<void> {
  const { incoming: request, outgoing: response } = c.env;
  const { caller } = c.var;
  const target = param(c, "target");
  const refuse = (status: number, error: string): void =>
    sendJson(response, status, errorBody(error), { [HEADER.refused]: "proxy" });

  const member = findTarget(directory, target);
  if (!member) {
    return refuse(403, `${target} is not the address of a healthy registered agent.`);
  }
  // The agent would see the registry's certificate, and so let in a caller who has none.
  if (member.record.identity && !caller) {
    return refuse(403, NO_CERTIFICATE);
  }
  const body = request.method === "POST" ? await readBody(request, config.maxBodyBytes) : Buffer.alloc(0);
  if (!body) {
    return refuse(413, bodyTooLarge(config.maxBodyBytes));
  }

  const propagates = propagationRule(config.propagateHeaders);
  const headers = { ...pickHeaders(request.headers, propagates), ...only(request.headers, REQUEST_HEADERS) };
  headers[HEADER.onBehalf] = encodeIdentity(caller);
  const timeoutMs = Math.min(budgetOf(request.headers) ?? config.proxyTimeoutMs, MAX_TIMEOUT_MS);
  const outgoing = { method: request.method ?? "GET", path: relayed.pathAtAgent(c), headers, body };
  const exchange = http.send(peerAt(member.endpoint, member.record.identity), outgoing, {
    head: (status, received) => response.writeHead(status, only(received, relayed.responseHeaders)).flushHeaders(),
    data(chunk) {
      if (!response.write(chunk)) {
        exchange.pause();
      }
    },
    end: () => response.end(),
    fail(error) {
      const message = `${member.id} did not answer: ${error.message}`;
      if (response.headersSent) {
        response.destroy();
      } else if (!error.sent) {
        refuse(502, message);
      } else {
        sendJson(response, error.cause instanceof TimeoutError ? 504 : 502, errorBody(message));
      }
    },
  });
  const expire = (): void => exchange.abort(timedOutAfter(timeoutMs));
  const timer = setTimeout(expire, timeoutMs + TIMEOUT_SLACK_MS);
  response.on("drain", () => exchange.resume());
  response.once("close", () => {
    clearTimeout(timer);
    exchange.abort(new Error("the caller went away"));
  });
}

/** The target is `host:port`, where the host may also be an agent's id or name. Only its registered address is dialled. */
function findTarget(directory: Directory, target: string): Member | undefined {
  const [, written = "", port] = /^(.+):(\d+)$/.exec(target) ?? [];
  const host = unbracket(written);
  const matches = ({ healthy, id, name, record: { registration } }: Member): boolean =>
    healthy &&
    registration.http_port > 0 &&
    registration.http_port === Number(port) &&
    [id, name, unbracket(registration.http_host)].includes(host);
  const byId = directory.members.get(host);
  return byId && matches(byId) ? byId : [...directory.members.values()].find(matches);
}

function only(headers: IncomingMessage["headers"], names: string[]): HeaderMap {
  return Object.fromEntries(names.flatMap((name) => (headers[name] ? [[name, String(headers[name])]] : [])));
}
