import type { IncomingHttpHeaders } from "node:http";
import {
  CLIENT_CAPABILITIES_META_KEY,
  CLIENT_INFO_META_KEY,
  PROTOCOL_VERSION_META_KEY,
} from "@modelcontextprotocol/client";
import type { HttpClient, HttpRequest } from "../net/client.js";
import { withoutQuery } from "../protocol/addresses.js";
import { formatDuration } from "../protocol/durations.js";
import { messageOf } from "../protocol/errors.js";
import type { HeaderMap } from "../protocol/headers.js";
import { VERSION } from "../version.js";
import { oauthError } from "./errors.js";
import { REQUEST_TIMEOUT_MS } from "./fetch.js";
import type { ProtectedServer } from "./options.js";

export interface Verdict {
  accepted: boolean;
  status: number;
  challenge: string | undefined;
}

type Request = Omit<HttpRequest, "path">;

interface Head {
  url: URL;
  status: number;
  headers: IncomingHttpHeaders;
}

const MAX_REDIRECTS = 5;
const STATELESS_REVISION = "2026-07-28";
const clientInfo = { name: "meshctl", version: VERSION };

const INITIALIZE = post("initialize", { protocolVersion: "2025-11-25", capabilities: {}, clientInfo });
const DISCOVER = post(
  "server/discover",
  {
    _meta: {
      [PROTOCOL_VERSION_META_KEY]: STATELESS_REVISION,
      [CLIENT_INFO_META_KEY]: clientInfo,
      [CLIENT_CAPABILITIES_META_KEY]: {},
    },
  },
  { "mcp-protocol-version": STATELESS_REVISION, "mcp-method": "server/discover" },
);
const OPEN_STREAM: Request = { method: "GET", headers: { accept: "text/event-stream" } };

/** Whether the server lets a client in. It sends the first request of each kind of MCP until one is taken or refused. */
export async function probe(server: ProtectedServer, http: HttpClient, authorization?: string): Promise<Verdict> {
  const url = new URL(server.url);
  const configured = Object.entries(server.headers).map(([name, value]) => [name.toLowerCase(), value]);
  const common = {
    "user-agent": "meshctl",
    ...Object.fromEntries(configured),
    ...(authorization && { authorization }),
  };
  const openings = server.transport === "sse" ? [OPEN_STREAM] : [INITIALIZE, DISCOVER, OPEN_STREAM];

  const statuses: number[] = [];
  for (const opening of openings) {
    const head = await follow(http, url, { ...opening, headers: { ...common, ...opening.headers } });
    const { status, headers } = head;
    const session = headers["mcp-session-id"];
    if (typeof session === "string") {
      const goodbye = { method: "DELETE", headers: { ...common, "mcp-session-id": session } };
      await headOf(http, head.url, goodbye).catch(() => {});
    }
    // A web page answers 200 to anyone.
    const accepted = status === 200 && /json|event-stream/i.test(headers["content-type"] ?? "");
    if (accepted || status === 401 || status === 403) {
      return { accepted, status, challenge: headers["www-authenticate"]?.toString() };
    }
    statuses.push(status);
  }
  throw oauthError(`${withoutQuery(url)} does not answer as an MCP server (HTTP ${statuses[0]}).`, "Check the URL.");
}

function post(method: string, params: object, headers: HeaderMap = {}): Request {
  return {
    method: "POST",
    headers: { "content-type": "application/json", accept: "application/json, text/event-stream", ...headers },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
  };
}

/** Follows redirects such as the one from /mcp to /mcp/, but none that would take the token to another origin. */
async function follow(http: HttpClient, url: URL, request: Request): Promise<Head> {
  let head = await headOf(http, url, request);
  for (let count = 0; count < MAX_REDIRECTS && [307, 308].includes(head.status); count++) {
    const { location = "" } = head.headers;
    const target = URL.canParse(location, head.url.href) ? new URL(location, head.url) : undefined;
    if (target?.origin !== url.origin) {
      break;
    }
    head = await headOf(http, target, request);
  }
  return head;
}

/** The body is not read, because it may be a stream that never ends. */
function headOf(http: HttpClient, url: URL, request: Request): Promise<Head> {
  return new Promise((resolve, reject) => {
    const expire = (): void => exchange.abort(new Error(`no answer in ${formatDuration(REQUEST_TIMEOUT_MS)}`));
    const timer = setTimeout(expire, REQUEST_TIMEOUT_MS);
    const exchange = http.send(
      { origin: url.origin },
      { ...request, path: url.pathname + url.search },
      {
        head(status, headers) {
          clearTimeout(timer);
          resolve({ url, status, headers });
          exchange.abort(new Error("only the head is needed"));
        },
        data() {},
        end() {},
        fail(error) {
          clearTimeout(timer);
          reject(oauthError(`Cannot reach ${withoutQuery(url)}: ${messageOf(error)}.`));
        },
      },
    );
  });
}
