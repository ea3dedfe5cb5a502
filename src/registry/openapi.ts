import * as z from "zod";
import type { JsonObject } from "../protocol/json.js";
import { registrationSchema } from "../protocol/registration.js";
import { errorReply, jsonObject, strings, timestamp } from "../protocol/schemas/common.js";
import { explanation, meshGraph, needsReport } from "../protocol/schemas/explanation.js";
import { agentEntry, meshEvent } from "../protocol/schemas/listing.js";
import { spanBatch, traceBody, traceList, traceStats, traceStatus } from "../protocol/schemas/traces.js";
import { heartbeatReply, surface } from "../protocol/schemas/wiring.js";
import { VERSION } from "../version.js";
import { SEARCH_PARAMETERS } from "./traces/search.js";

interface Route {
  summary: string;
  query?: string[];
  body?: z.ZodType;
  /** By status: the JSON's schema, the type of other content, or null for none. Any route may answer with an error. */
  replies: Record<number, z.ZodType | string | null>;
}

const service = z.object({ service: z.string(), version: z.string(), meshctl: z.string(), status: z.string() });
const probed = z.object({ status: z.string() });
const entity = z.object({ name: z.string(), subject: z.string(), expires: z.string() });
const probe = (summary: string): Route => ({ summary, replies: { 200: probed } });
const relay: Route = { summary: "Relays MCP to a healthy agent at host:port.", replies: { 200: "*/*" } };
const search: Route = { summary: "Traces that match.", query: SEARCH_PARAMETERS, replies: { 200: traceList } };

export const ROUTES: Record<string, Route> = {
  "GET /": { summary: "What this is.", replies: { 200: service.extend({ endpoints: strings }) } },
  "GET /openapi.json": { summary: "This document.", replies: { 200: jsonObject } },
  "GET /health": {
    summary: "The registry's state. On TLS, a caller without a certificate gets only the status.",
    replies: { 200: service.extend({ uptime_seconds: z.number(), timestamp }).partial().required({ status: true }) },
  },
  "GET /startupz": probe("It has started."),
  "GET /livez": probe("It is alive."),
  "GET /ready": probe("It takes agents. 503 while a replica is cut off from the others."),
  "GET /metrics": { summary: "Prometheus metrics.", replies: { 200: "text/plain" } },

  "POST /heartbeat": {
    summary: "Registers an agent, and gives its wiring.",
    body: registrationSchema,
    replies: { 200: heartbeatReply },
  },
  "HEAD /heartbeat/{id}": {
    summary: "A heartbeat. 202 (new wiring) and 410 (unknown) ask for a POST.",
    replies: { 200: null, 202: null, 410: null },
  },
  "GET /watch/{id}": {
    summary: "The agent's whole wiring, now and at each change.",
    replies: { 200: "text/event-stream" },
  },
  "DELETE /agents/{id}": { summary: "Withdraws an agent.", replies: { 204: null } },
  "GET /agents": {
    summary: "The agents.",
    query: ["status", "namespace", "type", "capabilities", "fuzzy", "tool", "id_suffix", "schemas"],
    replies: { 200: z.object({ agents: z.array(agentEntry), count: z.number(), timestamp }) },
  },
  "GET /a2a/agents": {
    summary: "The A2A skills of the healthy agents.",
    replies: { 200: z.object({ surfaces: z.array(surface.extend({ agent_id: z.string(), agent_name: z.string() })) }) },
  },
  "GET /events": {
    summary: "Changes to the mesh, newest first.",
    query: ["type", "agent_id", "function_name", "limit"],
    replies: { 200: z.object({ count: z.number(), events: z.array(meshEvent) }) },
  },
  "GET /proxy/{target}/mcp": relay,
  "POST /proxy/{target}/mcp": relay,
  "DELETE /proxy/{target}/mcp": relay,

  "GET /explain/graph": { summary: "Who depends on whom.", replies: { 200: meshGraph } },
  "GET /explain/needs": {
    summary: "Why each dependency has its provider.",
    query: ["agent_id", "function_name", "unresolved"],
    replies: { 200: needsReport },
  },
  "GET /explain/selector": {
    summary: "What a selector, given as JSON, would find.",
    query: ["selector", "namespace"],
    replies: { 200: explanation },
  },

  "POST /trace/spans": {
    summary: "Takes spans. A bad one costs only itself.",
    body: spanBatch,
    replies: { 202: z.object({ accepted: z.number(), rejected: z.number(), problem: z.string().optional() }) },
  },
  "GET /trace/status": { summary: "The state of tracing.", replies: { 200: traceStatus } },
  "GET /trace/stats": {
    summary: "Sums over the stored traces.",
    replies: { 200: z.union([traceStats, z.object({ enabled: z.literal(false), reason: z.string() })]) },
  },
  "GET /trace/list": search,
  "GET /trace/search": search,
  "GET /trace/{id}": {
    summary: "The trace with this id or prefix.",
    replies: { 200: traceBody, 409: errorReply.extend({ matches: strings }) },
  },

  "GET /admin/entities": {
    summary: "The trusted partners.",
    replies: { 200: z.object({ entities: z.array(entity), shared: z.boolean() }) },
  },
  "PUT /admin/entities/{name}": {
    summary: "Trusts a partner, on PostgreSQL.",
    body: z.object({ pem: z.string() }),
    replies: { 200: entity },
  },
  "DELETE /admin/entities/{name}": { summary: "Revokes a partner, on PostgreSQL.", replies: { 204: null } },
  "POST /admin/rotate": {
    summary: "Has agents get new certificates.",
    query: ["entity_id"],
    replies: { 200: z.object({ message: z.string(), affected_agents: z.number(), entity_id: z.string().optional() }) },
  },
};

/** The registry's routes as an OpenAPI 3.1 document. */
export function openApi(): JsonObject {
  const paths: Record<string, JsonObject> = {};
  for (const [route, { summary, query = [], body, replies }] of Object.entries(ROUTES)) {
    const [method = "", path = ""] = route.split(" ");
    const schema = { type: "string" };
    const parameters = [
      ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({ name, in: "path", required: true, schema })),
      ...query.map((name) => ({ name, in: "query", schema })),
    ];
    const responses = Object.entries(replies).map(([status, reply]) => [
      status,
      { description: summary, content: contentOf(reply) },
    ]);
    paths[path] = {
      ...paths[path],
      [method.toLowerCase()]: {
        summary,
        parameters,
        requestBody: body && { required: true, content: contentOf(body) },
        responses: { ...Object.fromEntries(responses), default: { $ref: "#/components/responses/error" } },
      },
    };
  }
  const error = { description: "An error.", content: contentOf(errorReply) };
  return {
    openapi: "3.1.0",
    info: { title: "meshctl registry", version: VERSION },
    paths,
    components: { responses: { error } },
  };
}

function contentOf(content: Route["replies"][number]): JsonObject | undefined {
  if (content === null) return undefined;
  if (typeof content === "string") return { [content]: {} };
  // As input, an object may have more keys, which leaves later releases free to add some.
  const { $schema: _, ...schema } = z.toJSONSchema(content, {
    io: "input",
    unrepresentable: "any",
    // zod marks a list that TypeScript sees as readonly, which to OpenAPI means something else.
    override: ({ jsonSchema }) => void delete jsonSchema.readOnly,
  });
  return { "application/json": { schema } };
}
