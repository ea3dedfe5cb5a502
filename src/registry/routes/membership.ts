import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { readBody } from "../../net/server.js";
import { readJson } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import { checkRegistration, registrationSchema } from "../../protocol/registration.js";
import { heartbeatReply, trustUpdate } from "../../protocol/schemas/wiring.js";
import type { HeartbeatReply } from "../../protocol/wiring.js";
import { claim, ownerDenial } from "../claims.js";
import { WiringEncoder } from "../directory/wiring-encoder.js";
import type { RegistryParts } from "../parts.js";
import { surfacesOf } from "../views/surfaces.js";
import { fail, now, param, type RouteContext, type Routes } from "./route.js";
import { serveWatch } from "./watch.js";

/** The routes by which an agent joins the mesh, stays in it and leaves it. */
export const MEMBERSHIP_ROUTES: Routes = {
  "POST /heartbeat": {
    summary: "Registers an agent, and gives its wiring.",
    body: registrationSchema,
    replies: { 200: heartbeatReply },
    handle: register,
  },

  "HEAD /heartbeat/{id}": {
    summary: "A heartbeat. 202 (new wiring) and 410 (unknown) ask for a POST.",
    replies: { 200: null, 202: null, 410: null },
    denial: unlessOwner,
    handle(c, { directory }) {
      const member = directory.members.get(param(c, "id"));
      if (!member?.healthy) {
        return c.body(null, 410);
      }
      directory.touch(member);
      return c.body(null, member.wiringPending ? 202 : 200);
    },
  },

  "GET /watch/{id}": {
    summary: "The agent's wiring, now and at each change. With `changes=true`, later events may say only what changed.",
    query: ["changes"],
    replies: { 200: "text/event-stream" },
    denial: unlessOwner,
    handle(c, parts) {
      const member = parts.directory.members.get(param(c, "id"));
      if (!member?.healthy) {
        return fail(c, 410, "This agent must register first.");
      }
      if (c.env.incoming.method === "HEAD") {
        return c.body(null, 200);
      }
      parts.directory.touch(member);
      serveWatch(parts, member, c.env.outgoing, c.req.query("changes") === "true");
      return RESPONSE_ALREADY_SENT;
    },
  },

  "GET /trust": {
    summary: "Whom to trust, for an agent that is out of the mesh and so gets no wiring.",
    replies: { 200: trustUpdate },
    handle(c, { security }) {
      const current = security?.trustFor({ rotation: 0 });
      return current ? c.json(current) : fail(c, 404, "This mesh is not on TLS.");
    },
  },

  "DELETE /agents/{id}": {
    summary: "Withdraws an agent.",
    replies: { 204: null },
    denial: unlessOwner,
    handle(c, { directory }) {
      const member = directory.members.get(param(c, "id"));
      if (member) {
        directory.withdraw(member, "unregister", "it said goodbye");
      }
      return c.body(null, 204);
    },
  },
};

function unlessOwner(c: RouteContext, { security }: RegistryParts): string | undefined {
  return security && ownerDenial(security, c.var.caller, param(c, "id"));
}

async function register(c: RouteContext, { config, directory, security }: RegistryParts): Promise<Response> {
  const bytes = await readBody(c.env.incoming, LIMITS.registrationBytes);
  if (!bytes) {
    return fail(c, 413, `A registration may be at most ${LIMITS.registrationBytes} bytes.`);
  }
  const { value: body, excess } = readJson(bytes.toString());
  if (excess) {
    return fail(c, 400, `The body ${excess}.`);
  }
  if (body === undefined) {
    return fail(c, 400, "The body is not valid JSON.");
  }

  const refuse = (problem: string): Response => {
    const { agent_id } = body as { agent_id: string };
    return c.json({ status: "error", message: problem, agent_id, timestamp: now() } satisfies HeartbeatReply);
  };
  const checked = checkRegistration(body);
  if ("problem" in checked) {
    return checked.malformed ? fail(c, 400, checked.problem) : refuse(checked.problem);
  }
  const { registration, warnings } = checked;
  const denial = security && claim(security, c.var.caller, registration);
  if (denial) {
    return fail(c, 403, denial);
  }

  registration.certificate ??= security?.standingOf(security.acceptor.chain(c.env.incoming.socket));
  const member = directory.register(registration, c.var.caller);
  if ("problem" in member) {
    return refuse(member.problem);
  }
  const reply = new WiringEncoder().whole(member, {
    status: "success",
    message: "ok",
    agent_id: member.id,
    timestamp: now(),
    warnings: warnings.length > 0 ? warnings : undefined,
    trust: security?.trustFor(member),
    revision: member.digest,
    surfaces: surfacesOf(registration, config.publicPrefix),
  });
  if ("problem" in reply) {
    return refuse(reply.problem);
  }
  // An agent with a watch stream takes its wiring from there, so it is up to date only once that has been written.
  if (!member.watcher) {
    member.wiringPending = false;
  }
  return c.body(reply.json, 200, { "content-type": "application/json" });
}
