import { errorBody, readBody } from "../../net/server.js";
import { type Identity, isAllowed } from "../../protocol/identity.js";
import { readJson } from "../../protocol/json.js";
import { SPAN_LIMITS } from "../../protocol/spans.js";
import type { RegistryApp, RegistryParts } from "../app.js";
import { searchTraces } from "./search.js";
import { checkBatch } from "./span.js";
import { Tally } from "./stats.js";

const MATCHES_SHOWN = 5;

/** The routes under /trace. They work whether or not tracing is enabled, because any caller can ask for a trace. */
export function addTraceRoutes(app: RegistryApp, { tracing, directory, security }: RegistryParts): void {
  const { config, store } = tracing;

  app.post("/trace/spans", async (c) => {
    const { incoming } = c.env;
    const bytes = await readBody(incoming, SPAN_LIMITS.batchBytes);
    if (!bytes) return c.json(errorBody(`A batch of spans may be at most ${SPAN_LIMITS.batchBytes} bytes.`), 413);
    const { value, excess } = readJson(bytes.toString());
    const batch = excess ? `The body ${excess}.` : checkBatch(value, incoming.socket.remoteAddress);
    if (typeof batch === "string") return c.json(errorBody(batch), 400);

    const { agent, rows } = batch;
    if (security) {
      // Only registering binds an id and a name to an entity.
      const member = directory.members.get(agent.id);
      if (!member) return c.json(errorBody("This agent must register first."), 410);
      const objection = security.objection(c.var.caller, agent.id);
      if (objection) return c.json(errorBody(objection), 403);
      agent.name = member.name;
    }
    const problems = tracing.ingest(agent, rows);
    return c.json({ accepted: rows.length - problems.length, rejected: problems.length, problem: problems[0] }, 202);
  });

  // Traces show who calls what, and the text of errors, which is more than a partner needs to take part.
  const mayRead = (caller: Identity | undefined): boolean =>
    !security || (caller !== undefined && isAllowed(config.readers, caller, security.tls.identity?.entity ?? ""));
  app.get("/trace/*", async (c, next) => {
    if (mayRead(c.var.caller)) return next();
    return c.json(errorBody("Only the mesh's own entity and those in MCP_MESH_TRACE_READERS may read traces."), 403);
  });

  app.get("/trace/status", (c) => c.json(tracing.status()));

  app.get("/trace/stats", (c) => {
    if (!config.stats) return c.json({ enabled: false, reason: "TRACE_ENABLE_STATS is false" });
    const tally = new Tally();
    for (const trace of store.traces.values()) tally.add(trace);
    return c.json(tally.toJSON());
  });

  app.on("GET", ["/trace/list", "/trace/search"], (c) => {
    const found = searchTraces(store.traces.values(), c.req.query());
    return "problem" in found ? c.json(errorBody(found.problem), 400) : c.json(found);
  });

  app.get("/trace/:id", (c) => {
    const id = c.req.param("id");
    const [first, ...others] = store.match(id);
    if (!first) return c.json(errorBody(`There is no trace ${id}.`), 404);
    if (others.length === 0) return c.json(first.toJSON());
    const matches = [first, ...others].slice(-MATCHES_SHOWN).map((trace) => trace.id);
    return c.json({ ...errorBody(`${others.length + 1} traces start with ${id}.`), matches }, 409);
  });
}
