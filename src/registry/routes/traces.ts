import * as z from "zod";
import { errorBody, readBody } from "../../net/server.js";
import { isAllowed } from "../../protocol/identity.js";
import { readJson } from "../../protocol/json.js";
import { errorReply, strings } from "../../protocol/schemas/common.js";
import {
  spanBatch,
  spanReceipt,
  traceBody,
  traceList,
  traceStats,
  traceStatus,
} from "../../protocol/schemas/traces.js";
import { SPAN_LIMITS } from "../../protocol/spans.js";
import { ownerDenial } from "../claims.js";
import type { RegistryParts } from "../parts.js";
import { SEARCH_PARAMETERS, searchTraces } from "../traces/search.js";
import { checkBatch } from "../traces/span.js";
import { TraceTotals } from "../traces/stats.js";
import { fail, param, type Route, type RouteContext, type Routes } from "./route.js";

const MATCHES_SHOWN = 5;

const search: Route = {
  summary: "Traces that match.",
  query: SEARCH_PARAMETERS,
  replies: { 200: traceList },
  denial: unlessReader,
  handle(c, { tracing }) {
    const found = searchTraces(tracing.store.traces.values(), c.req.query());
    return "problem" in found ? fail(c, 400, found.problem) : c.json(found);
  },
};

/** The routes under /trace. They work whether or not tracing is enabled, because any caller can ask for a trace. */
export const TRACE_ROUTES: Routes = {
  "POST /trace/spans": {
    summary: "Takes spans. A bad one costs only itself.",
    body: spanBatch,
    replies: { 202: spanReceipt },
    handle: takeSpans,
  },

  "GET /trace/status": {
    summary: "The state of tracing.",
    replies: { 200: traceStatus },
    denial: unlessReader,
    handle: (c, { tracing }) => c.json(tracing.status()),
  },

  "GET /trace/stats": {
    summary: "Sums over the stored traces.",
    replies: { 200: z.union([traceStats, z.object({ enabled: z.literal(false), reason: z.string() })]) },
    denial: unlessReader,
    handle(c, { tracing }) {
      if (!tracing.config.stats) {
        return c.json({ enabled: false, reason: "TRACE_ENABLE_STATS is false" });
      }
      const totals = new TraceTotals();
      for (const trace of tracing.store.traces.values()) {
        totals.add(trace);
      }
      return c.json(totals.toJSON());
    },
  },

  "GET /trace/list": search,
  "GET /trace/search": search,

  "GET /trace/{id}": {
    summary: "The trace with this id or prefix.",
    replies: { 200: traceBody, 409: errorReply.extend({ matches: strings }) },
    denial: unlessReader,
    handle(c, { tracing }) {
      const id = param(c, "id");
      const found = tracing.store.match(id);
      if (found.length > 1) {
        const matches = found.slice(-MATCHES_SHOWN).map((trace) => trace.id);
        return c.json({ ...errorBody(`${found.length} traces start with ${id}.`), matches }, 409);
      }
      return found[0] ? c.json(found[0].toJSON()) : fail(c, 404, `There is no trace ${id}.`);
    },
  },
};

/** Traces show who calls what, and the text of errors, which is more than a partner needs to take part. */
function unlessReader(c: RouteContext, { security, tracing }: RegistryParts): string | undefined {
  const { caller } = c.var;
  if (!security) {
    return undefined;
  }
  const { tls } = security;
  const reader = caller && { ...caller, spiffeId: tls.ownsSpiffeId(caller) ? caller.id : undefined };
  if (reader && isAllowed(tracing.config.readers, reader, tls.identity?.entity ?? "")) {
    return undefined;
  }
  return "Only the mesh's own entity and those in MCP_MESH_TRACE_READERS may read traces.";
}

async function takeSpans(c: RouteContext, { tracing, directory, security }: RegistryParts): Promise<Response> {
  const { incoming } = c.env;
  const bytes = await readBody(incoming, SPAN_LIMITS.batchBytes);
  if (!bytes) {
    return fail(c, 413, `A batch of spans may be at most ${SPAN_LIMITS.batchBytes} bytes.`);
  }
  const { value, excess } = readJson(bytes.toString());
  if (excess) {
    return fail(c, 400, `The body ${excess}.`);
  }
  const batch = checkBatch(value, incoming.socket.remoteAddress);
  if (typeof batch === "string") {
    return fail(c, 400, batch);
  }

  const { agent, rows, running } = batch;
  if (security) {
    // Only a registration ties an id and a name to an entity, so the batch's own word is not taken for them.
    const member = directory.members.get(agent.id);
    if (!member) {
      return fail(c, 410, "This agent must register first.");
    }
    const denial = ownerDenial(security, c.var.caller, agent.id);
    if (denial) {
      return fail(c, 403, denial);
    }
    agent.name = member.name;
    // A partner's resource could pass its spans off as those of one of our services.
    if (c.var.caller?.entity !== security.tls.identity?.entity) {
      agent.resource = {};
    }
  }
  const problems = tracing.ingest(agent, rows);
  if (running.length > 0) {
    problems.push(...tracing.ingest(agent, running, "start"));
  }
  const accepted = rows.length + running.length - problems.length;
  const otlp = tracing.config.otlp ? true : undefined;
  return c.json({ accepted, rejected: problems.length, problem: problems[0], otlp }, 202);
}
