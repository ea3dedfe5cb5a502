import type { HttpBindings } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import type { HttpClient } from "../net/client.js";
import { createGuard } from "../net/guard.js";
import { errorBody, readBody } from "../net/server.js";
import { tryParseJson } from "../protocol/json.js";
import { LIMITS } from "../protocol/limits.js";
import { checkRegistration } from "../protocol/registration.js";
import type { HeartbeatReply } from "../protocol/wiring.js";
import type { Logger } from "../system/log.js";
import { VERSION } from "../version.js";
import type { RegistryConfig } from "./config.js";
import type { Directory } from "./directory.js";
import { listAgents } from "./listing.js";
import { createRelay } from "./proxy.js";
import { serveWatch } from "./watch.js";
import { wiringOf } from "./wiring.js";

export type RegistryApp = Hono<{ Bindings: HttpBindings }>;

export interface RegistryParts {
  config: RegistryConfig;
  directory: Directory;
  http: HttpClient;
  log: Logger;
}

/** `version` is that of the protocol, which MCP Mesh's tools read. */
const SERVICE = { service: "mcp-mesh-registry", version: "1.0.0", meshctl: VERSION };

const now = (): string => new Date().toISOString();

export function createApp({ config, directory, http, log }: RegistryParts): RegistryApp {
  const app: RegistryApp = new Hono();
  const guard = createGuard({ ...config, bindHost: config.host });
  const relay = createRelay(directory, http, config);
  const startedAt = performance.now();

  app.use(async (c, next) => {
    const refusal = guard(c.env.incoming.headers);
    return refusal ? c.json(errorBody(refusal), 403) : next();
  });

  app.get("/", (c) => c.json({ ...SERVICE, status: "running", endpoints: ["/health", "/heartbeat", "/agents"] }));

  app.get("/health", (c) => {
    const uptime_seconds = Math.floor((performance.now() - startedAt) / 1000);
    return c.json({ ...SERVICE, status: "healthy", uptime_seconds, timestamp: now() });
  });

  app.post("/heartbeat", async (c) => {
    const bytes = await readBody(c.env.incoming, LIMITS.registrationBytes);
    if (!bytes) return c.json(errorBody(`A registration may be at most ${LIMITS.registrationBytes} bytes.`), 413);
    const body = tryParseJson(bytes.toString());
    if (body === undefined) return c.json(errorBody("The body is not valid JSON."), 400);

    const refuse = (problem: string): Response => {
      const agent_id = (body as { agent_id: string }).agent_id;
      return c.json({ status: "error", message: problem, agent_id, timestamp: now() } satisfies HeartbeatReply);
    };
    const checked = checkRegistration(body);
    if ("problem" in checked)
      return checked.malformed ? c.json(errorBody(checked.problem), 400) : refuse(checked.problem);
    const { registration, warnings } = checked;
    const member = directory.register(registration);
    if ("problem" in member) return refuse(member.problem);

    if (!member.watcher) member.wiringPending = false;
    const reply: HeartbeatReply = { status: "success", message: "ok", agent_id: member.id, timestamp: now() };
    if (warnings.length > 0) reply.warnings = warnings;
    return c.json({ ...reply, ...wiringOf(member), surfaces: registration.surfaces });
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
    serveWatch(directory, http, member, c.env.outgoing);
    return RESPONSE_ALREADY_SENT;
  });

  app.get("/agents", (c) => {
    const agents = listAgents(directory.members.values(), c.req.query());
    return c.json({ agents, count: agents.length, timestamp: now() });
  });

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
    await relay(c.req.param("target"), c.env.incoming, c.env.outgoing);
    return RESPONSE_ALREADY_SENT;
  });
  app.all("/proxy/*", (c) => c.json(errorBody("The proxy serves only /proxy/{host}:{port}/mcp."), 400));

  for (const [path, feature] of [
    ["/jobs/*", "Jobs are"],
    ["/schemas/*", "Schema matching is"],
  ] as const) {
    app.all(path, (c) => c.json(errorBody(`${feature} not supported by this registry.`), 501));
  }

  app.notFound((c) => c.json(errorBody(`There is no route ${c.req.method} ${c.req.path}.`), 404));
  app.onError((error, c) => {
    log.error(`${c.req.method} ${c.req.path} failed: ${error.stack}`);
    return c.json(errorBody("The registry failed; its log has the cause."), 500);
  });
  return app;
}
