import type { Connection } from "../net/mcp/connection.js";
import type { ServerDescription } from "../net/mcp/handshake.js";
import type { RequestOptions } from "../net/mcp/pending-request.js";
import type { JsonObject } from "../protocol/json.js";
import type { Notification } from "../protocol/json-rpc.js";
import { type Progress, TYPE_KEY } from "../protocol/results.js";
import type { Call } from "../runtime/call.js";

/** How long a request may take that no caller's deadline bounds. */
export const OWN_REQUEST_MS = 60_000;

/** A request for a caller of the mesh. */
export interface Relayed {
  call: Call;
  /** For a tool: its input schema, which may want some arguments in headers too. */
  inputSchema?: JsonObject;
}

/** A connection to the server on which hands have been shaken, in one revision of MCP or another. */
export interface Session {
  readonly connection: Connection<Call>;
  readonly server: ServerDescription;
  request(method: string, params: JsonObject, relayed?: Relayed): Promise<JsonObject>;
  /** Any answer shows that the server is there. */
  ping(timeoutMs: number): Promise<unknown>;
  subscribe(uri: string): Promise<void>;
  unsubscribe(uri: string): Promise<void>;
}

/** Takes the server's notifications that go to no call's client. */
export interface News {
  /** It belongs to no call. */
  announce(notification: Notification): void;
  /** Its call has no client, or it may be of any of several clients' calls. */
  keep(notification: Notification): void;
}

export function optionsFor(call: Call | undefined): RequestOptions<Call> {
  if (!call) {
    return { timeoutMs: OWN_REQUEST_MS };
  }
  const { channel } = call;
  // The server cannot be held back for one caller, so a caller that has fallen behind misses some reports.
  const report = (progress: Progress): void => {
    if (!channel.congested?.()) {
      channel.progress?.(asReport(progress, call)).catch(() => {});
    }
  };
  return {
    subject: call,
    cancellation: call,
    onProgress: channel.progress && report,
  };
}

/** An agent that reads a stream would take a message that is not marked for a chunk. */
function asReport(progress: Progress, { channel }: Call): Progress {
  return channel.chunksOnly ? { ...progress, _meta: { [TYPE_KEY]: "progress", ...progress._meta } } : progress;
}
