import type { HttpBindings } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import type { HttpClient } from "../net/client.js";
import { createGuard } from "../net/guard.js";
import { errorBody, readBody } from "../net/server.js";
import { codeOf } from "../protocol/errors.js";
import type { Identity } from "../protocol/identity.js";
import { readJson } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { checkRegistration } from "../protocol/registration.js";
import type { HeartbeatReply } from "../protocol/wiring.js";
import type { Logger } from "../system/log.js";
import { NO_CERTIFICATE } from "../tls/gate.js";
import { VERSION } from "../version.js";
import { addAdminRoutes } from "./admin.js";
import type { RegistryConfig } from "./config.js";
import type { Directory } from "./directory.js";
import { addExplainRoutes } from "./explain-routes.js";
import { listAgents } from "./listing.js";
import { addMetricsRoute, type RequestMeter } from "./metrics.js";
import { createRelay } from "./proxy.js";
import type { Security } from "./security.js";
import type { Peers } from "./stores/store.js";
import { listSurfaces, surfacesOf } from "./surfaces.js";
import { addTraceRoutes } from "./traces/routes.js";
import type { Tracing } from "./traces/tracing.js";
import { serveWatch } from "./watch.js";
import { wiringOf } from "./wiring.js";
import { wiringProblem } from "./wiring-size.js";

export type RegistryApp = Hono<{ Bindings: HttpBindings; Variables: { caller: Identity | undefined } }>;

export interface RegistryParts {
  config: RegistryConfig;
  directory: Directory;
  http: HttpClient;
  log: Logger;
  tracing: Tracing;
  requests: RequestMeter;
  /** Set when the mesh is on TLS. */
  security?: Security;
  /** Set when its store can be shared. */
  peers?: Peers;
}

/** `version` is that of the protocol, which MCP Mesh's tools read. */
const SERVICE = { service: "mcp-mesh-registry", version: "1.0.0", meshctl: VERSION };

const PROBES = ["/startupz", "/livez", "/ready"];
/** What a replica turns away while the others cannot hear of it, so that agents go to one of them. */
const NEEDS_PEERS = /^\/(ready$|heartbeat|watch\/|agents\/)/;
const CUT_OFF = "This replica has lost its database. Try another.";

const now = (): string => new Date().toISOString();

export function createApp(parts: RegistryParts): RegistryApp {
  const { config, directory, http, log, security, peers } = parts;
  const app: RegistryApp = new Hono();
  const guard = createGuard({ ...config, bindHost: config.host });
  const relay = createRelay(directory, http, config);
  const startedAt = performance.now();

  app.use(async (c, next) => {
    const refusal = guard(c.env.incoming.headers);
    if (refusal) return c.json(errorBody(refusal), 403);
    const { path } = c.req;
    if (peers?.contact === "cut-off" && NEEDS_PEERS.test(path))
      return c.json(errorBody(CUT_OFF), 503, { connection: "close" });
    if (!security || PROBES.includes(path)) return next();

    const visitor = security.gate.visitor(c.env.incoming.socket);
    const refused = visitor
      ? "refusal" in visitor && visitor.refusal
      : security.tls.config.mode === "strict" && NO_CERTIFICATE;
    // A probe has no certificate, and learns nothing but that the registry is up.
    if (refused && path === "/health") return c.json({ status: "healthy" });
    if (refused) return c.json(errorBody(refused), 403, { connection: "close" });
    c.set("caller", visitor as Identity | undefined);
    return next();
  });

  for (const path of ["/heartbeat/:id", "/watch/:id", "/agents/:id"] as const) {
    app.use(path, async (c, next) => {
      const objection = security?.objection(c.var.caller, c.req.param("id"));
      return objection ? c.json(errorBody(objection), 403) : next();
    });
  }

  app.get("/", (c) => c.json({ ...SERVICE, status: "running", endpoints: ["/health", "/heartbeat", "/agents"] }));

  app.get("/health", (c) => {
    const uptime_seconds = Math.floor((performance.now() - startedAt) / 1000);
    return c.json({ ...SERVICE, status: "healthy", uptime_seconds, timestamp: now() });
  });

  app.get("/openapi.json", async (c) => c.json((await import("./openapi.js")).openApi()));

  app.on("GET", PROBES, (c) => c.json({ status: "healthy" }));

  app.post("/heartbeat", async (c) => {
    const bytes = await readBody(c.env.incoming, LIMITS.registrationBytes);
    if (!bytes) return c.json(errorBody(`A registration may be at most ${LIMITS.registrationBytes} bytes.`), 413);
    const { value: body, excess } = readJson(bytes.toString());
    if (excess) return c.json(errorBody(`The body ${excess}.`), 400);
    if (body === undefined) return c.json(errorBody("The body is not valid JSON."), 400);

    const refuse = (problem: string): Response => {
      const agent_id = (body as { agent_id: string }).agent_id;
      return c.json({ status: "error", message: problem, agent_id, timestamp: now() } satisfies HeartbeatReply);
    };
    const checked = checkRegistration(body);
    if ("problem" in checked)
      return checked.malformed ? c.json(errorBody(checked.problem), 400) : refuse(checked.problem);
    const { registration, warnings } = checked;
    const objection = security?.objection(c.var.caller, registration.agent_id, registration.name);
    if (objection) return c.json(errorBody(objection), 403);
    const member = directory.register(registration, c.var.caller);
    if ("problem" in member) return refuse(member.problem);
    const unwirable = wiringProblem(member);
    if (unwirable) return refuse(unwirable);

    if (!member.watcher) member.wiringPending = false;
    const reply: HeartbeatReply = { status: "success", message: "ok", agent_id: member.id, timestamp: now() };
    if (warnings.length > 0) reply.warnings = warnings;
    return c.json({
      ...reply,
      ...wiringOf(member),
      trust: security?.trustFor(member),
      surfaces: surfacesOf(registration, config.publicPrefix),
    });
  });

  // Hono answers HEAD with the GET route.
  app.get("/heartbeat/:id", (c) => {
    const member = directory.members.get(c.req.param("id"));
    if (!member?.healthy) return c.body(null, 410);
    directory.touch(member);
    return c.body(null, member.wiringPending ? 202 : 200);
  });

  app.get("/watch/:id", (c) => {
    const member = directory.members.get(c.req.param("id"));
    if (!member?.healthy) return c.json(errorBody("This agent must register first."), 410);
    if (c.env.incoming.method === "HEAD") return c.body(null, 200);
    directory.touch(member);
    serveWatch(parts, member, c.env.outgoing);
    return RESPONSE_ALREADY_SENT;
  });

  app.get("/agents", (c) => {
    const agents = listAgents(directory.members.values(), c.req.query());
    return c.json({ agents, count: agents.length, timestamp: now() });
  });

  app.get("/a2a/agents", (c) => c.json({ surfaces: listSurfaces(directory.members.values(), config.publicPrefix) }));

  app.delete("/agents/:id", (c) => {
    const member = directory.members.get(c.req.param("id"));
    if (member) directory.withdraw(member, "unregister", "it said goodbye");
    return c.body(null, 204);
  });

  app.get("/events", (c) => {
    const events = directory.events.list(c.req.query());
    return c.json({ count: events.length, events });
  });

  app.on(["GET", "POST", "DELETE"], "/proxy/:target/mcp", async (c) => {
    if (c.env.incoming.method === "HEAD") return c.body(null, 405);
    await relay(c.req.param("target"), c.var.caller, c.env.incoming, c.env.outgoing);
    return RESPONSE_ALREADY_SENT;
  });
  app.all("/proxy/*", (c) => c.json(errorBody("The proxy serves only /proxy/{host}:{port}/mcp."), 400));

  addAdminRoutes(app, security);
  addTraceRoutes(app, parts);
  addMetricsRoute(app, parts);
  addExplainRoutes(app, directory);

  for (const [path, feature] of [
    ["/jobs/*", "Jobs are"],
    ["/schemas/*", "Schema matching is"],
  ] as const) {
    app.all(path, (c) => c.json(errorBody(`${feature} not supported by this registry.`), 501));
  }

  app.notFound((c) => c.json(errorBody(`There is no route ${c.req.method} ${c.req.path}.`), 404));
  app.onError((error, c) => {
    if (codeOf(error) === "DATABASE_ERROR") return c.json(errorBody(error.message), 503);
    log.error(`${c.req.method} ${c.req.path} failed: ${error.stack}`);
    return c.json(errorBody("The registry failed; its log has the cause."), 500);
  });
  return app;
}
