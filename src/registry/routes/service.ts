import * as z from "zod";
import { strings, timestamp } from "../../protocol/schemas/common.js";
import { VERSION } from "../../version.js";
import { now, type Route, type Routes } from "./route.js";

/** `version` is that of the protocol, which MCP Mesh's tools read. */
const SERVICE = { service: "mcp-mesh-registry", version: "1.0.0", meshctl: VERSION };

const service = z.object({ service: z.string(), version: z.string(), meshctl: z.string(), status: z.string() });

function probe(summary: string): Route {
  return {
    summary,
    replies: { 200: z.object({ status: z.string() }) },
    needsNoCertificate: true,
    handle: (c) => c.json({ status: "healthy" }),
  };
}

/** The routes that say what this server is, and whether it is up. */
export const SERVICE_ROUTES: Routes = {
  "GET /": {
    summary: "What this is.",
    replies: { 200: service.extend({ endpoints: strings }) },
    handle: (c) => c.json({ ...SERVICE, status: "running", endpoints: ["/health", "/heartbeat", "/agents"] }),
  },

  "GET /health": {
    summary: "The registry's state. On TLS, a caller without a certificate gets only the status.",
    replies: { 200: service.extend({ uptime_seconds: z.number(), timestamp }).partial().required({ status: true }) },
    handle(c, { startedAt }) {
      const uptime_seconds = Math.floor((performance.now() - startedAt) / 1000);
      return c.json({ ...SERVICE, status: "healthy", uptime_seconds, timestamp: now() });
    },
  },

  "GET /startupz": probe("It has started."),
  "GET /livez": probe("It is alive."),
  "GET /ready": probe("It takes agents. 503 while a replica is cut off from the others."),
};
