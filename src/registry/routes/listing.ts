import * as z from "zod";
import { timestamp } from "../../protocol/schemas/common.js";
import { agentEntry, meshEvent } from "../../protocol/schemas/listing.js";
import { surface } from "../../protocol/schemas/wiring.js";
import { listAgents } from "../views/listing.js";
import { listSurfaces } from "../views/surfaces.js";
import { now, type Routes, unlessRestricted } from "./route.js";

/** The routes that list what is in the mesh. */
export const LISTING_ROUTES: Routes = {
  "GET /agents": {
    summary: "The agents.",
    query: ["status", "namespace", "type", "capabilities", "fuzzy", "tool", "id_suffix", "schemas"],
    replies: { 200: z.object({ agents: z.array(agentEntry), count: z.number(), timestamp }) },
    handle(c, { directory }) {
      const agents = listAgents(directory, c.req.query(), c.var.caller?.entity);
      return c.json({ agents, count: agents.length, timestamp: now() });
    },
  },

  "GET /a2a/agents": {
    summary: "The A2A skills of the healthy agents.",
    replies: { 200: z.object({ surfaces: z.array(surface.extend({ agent_id: z.string(), agent_name: z.string() })) }) },
    handle: (c, { directory, config }) =>
      c.json({ surfaces: listSurfaces(directory.members.values(), config.publicPrefix) }),
  },

  "GET /events": {
    summary: "Changes to the mesh, newest first.",
    query: ["type", "agent_id", "function_name", "limit"],
    replies: { 200: z.object({ count: z.number(), events: z.array(meshEvent) }) },
    denial: unlessRestricted,
    handle(c, { directory }) {
      const events = directory.events.list(c.req.query());
      return c.json({ count: events.length, events });
    },
  },
};
