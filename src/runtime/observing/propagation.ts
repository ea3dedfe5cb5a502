// Which trace context and baggage an agent takes from its callers, and which it passes on.

import type { HeaderMap } from "../../protocol/headers.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { readTraceparent, writeTraceContext } from "../../protocol/spans.js";
import { readBaggage, readTracestate } from "../../protocol/w3c-lists.js";
import type { Call } from "../call.js";
import type { OfferingKind } from "../offerings/definition-checks.js";
import type { Client } from "../request.js";

/** The client with the context of a request's `_meta` in place of that in its headers, which is only the transport's. */
export function withMetaContext(client: Client, meta: unknown): Client {
  if (!isObject(meta) || (meta.traceparent === undefined && meta.baggage === undefined)) {
    return client;
  }
  const headers = { ...client.headers };
  if (readTraceparent(meta.traceparent)) {
    headers.traceparent = String(meta.traceparent);
    headers.tracestate = readTracestate(meta.tracestate);
  }
  const baggage = readBaggage(meta.baggage);
  if (baggage) {
    headers.baggage = baggage;
  }
  return { ...client, headers };
}

/** Providers may act on baggage, so that of the public, which web routes face, and of a partner goes no further. */
export function acceptedBaggage(call: Call, kind: OfferingKind, ownEntity: string | undefined): string | undefined {
  const entity = call.caller?.entity;
  const isPartner = entity !== undefined && entity !== ownEntity;
  return kind === "route" || isPartner ? undefined : readBaggage(call.headers.baggage);
}

/** The context among these headers as keys of `_meta`, where MCP servers look for it. Undefined if there is none. */
export function contextAsMeta({ traceparent, tracestate, baggage }: HeaderMap): JsonObject | undefined {
  if (traceparent === undefined && baggage === undefined) {
    return undefined;
  }
  return { ...(traceparent && { traceparent }), ...(tracestate && { tracestate }), ...(baggage && { baggage }) };
}

/** W3C's headers for a server outside the mesh. It gets baggage only if MCP_MESH_PROPAGATE_HEADERS names that. */
export function contextForOutsider(call: Call | undefined): HeaderMap {
  const written: HeaderMap = {};
  if (call?.span?.sendsW3c) {
    writeTraceContext(written, call.span);
  }
  const { traceparent, tracestate } = written;
  const baggage = readBaggage(call?.propagated.baggage);
  return { ...(traceparent && { traceparent }), ...(tracestate && { tracestate }), ...(baggage && { baggage }) };
}
