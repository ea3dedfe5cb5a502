// What an entrance says about a call: who made it, and how to talk back.
import type { IncomingHttpHeaders } from "node:http";
import type { EndClient } from "../protocol/end-client.js";
import { HEADER, hasHiddenArguments, isMeshHeader, pickHeaders, visibleArguments } from "../protocol/headers.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import type { Progress } from "../protocol/results.js";
import type { CallContext, Caller } from "./context.js";

/** Whoever sent a request, as its entrance sees it. */
export interface Client {
  /**
   * - `mesh`: a member of the mesh, whose `x-mesh-*` headers are believed.
   * - `local`: this same agent. Access rules and the limit on calls do not apply to it.
   * - `outside`: anyone else.
   */
  origin: "mesh" | "local" | "outside";
  headers: IncomingHttpHeaders;
  /** The mesh headers that an outsider may set at this entrance. */
  acceptedHeaders?: readonly string[];
  /** Set if it has proved who it is. */
  caller?: Caller;
  /** Tells anonymous clients apart when the agent is overloaded. */
  address?: string;
  /** A session that the entrance itself keeps for this client. */
  sessionId?: string;
}

/** What a client has sent beside a request's own parameters, for a relay to pass on. */
export interface RelayedFields {
  fields?: JsonObject;
  meta?: JsonObject;
}

/** Whether the client is another agent, as opposed to an application that has found this agent's address. */
export function isAgent({ origin, headers }: Client): boolean {
  return origin !== "outside" && headers[HEADER.timeout] !== undefined;
}

/** An HTTP client may say how long it will wait, and which trace its request belongs to. */
export const DEADLINE_AND_TRACE = [HEADER.timeout, HEADER.budget, "x-trace-id", "x-parent-span"];

/** The way back to the caller while a call runs. It has only the members that this caller can receive. */
export interface Channel {
  progress?: (progress: Progress) => Promise<void>;
  /** The caller has fallen behind. A stream waits for it; reports that nobody awaits are dropped. */
  congested?: () => boolean;
  /** The caller reads a stream's chunks, so the result need not repeat them. */
  chunksOnly?: boolean;
  /** The MCP client that caused the call. It may be some hops away. */
  endClient?: EndClient;
  /** These are set for a client that has called directly, and go before `endClient`. */
  elicit?: CallContext["elicit"];
  sample?: CallContext["sample"];
}

/**
 * The headers that a call is served with. Those that a member sent among its arguments are added, and those that an
 * outsider may not set are dropped.
 */
export function trustedHeaders(
  client: Client,
  args: JsonObject,
  propagates: (name: string) => boolean,
): IncomingHttpHeaders {
  if (client.origin === "outside") {
    const isAccepted = (name: string): boolean =>
      !isMeshHeader(name) || client.acceptedHeaders?.includes(name) === true;
    return Object.fromEntries(Object.entries(client.headers).filter(([name]) => isAccepted(name)));
  }
  if (!hasHiddenArguments(args)) {
    return client.headers;
  }
  const passedOn = isObject(args._mesh_headers) ? pickHeaders(args._mesh_headers, propagates) : {};
  const trace = pickHeaders({ "x-trace-id": args._trace_id, "x-parent-span": args._parent_span });
  return { ...passedOn, ...trace, ...client.headers };
}

export function handlerArguments(args: JsonObject): JsonObject {
  return hasHiddenArguments(args) ? visibleArguments(args) : args;
}

export function sessionOf(client: Client, headers: IncomingHttpHeaders, args: JsonObject): string | undefined {
  const sent = headers[HEADER.session];
  if (typeof sent === "string") {
    // Unlike decodeURIComponent, this does not throw on a malformed escape.
    return new URLSearchParams(`id=${sent}`).get("id") ?? "";
  }
  return client.sessionId ?? (typeof args.session_id === "string" ? args.session_id : undefined);
}

/** The agent that made the last hop of a path such as `web,planner:plan_trip`. */
export function lastAgentIn(path: string): string {
  const start = path.lastIndexOf(",") + 1;
  const colon = path.indexOf(":", start);
  return path.slice(start, colon === -1 ? undefined : colon);
}
