import * as z from "zod";
import type { Authenticate } from "../net/bearer.js";
import type { JsonObject } from "../protocol/json.js";
import type { HealthCheck } from "./membership/health-check.js";
import { callback, optionsOf, seconds } from "./offerings/options.js";

/** Times are in seconds. Where an environment variable exists for an option, the variable wins. */
export interface AgentOptions {
  /** Lowercase letters, digits and inner hyphens. Replicas share it. */
  name: string;
  /** The agent's own version, for listings. Dependencies select by each tool's. Default `"1.0.0"`. */
  version?: string;
  /** For listings, and for MCP clients as the server's instructions. Default: none. */
  description?: string;
  /** Its tools are offered in this namespace, and its dependencies are looked for in it. Default `"default"`. */
  namespace?: string;
  /** The registry's address, or those of its replicas with commas between. Default `"http://localhost:8000"`. */
  registryUrl?: string;
  /** The host that other agents are told to call. Default: loopback for a local registry, else this machine's address. */
  httpHost?: string;
  /** The port to serve on. One that is in use gives a free one, with a warning. Default 0, which is any free port. */
  httpPort?: number;
  /** With false the agent serves nothing, and its tools can be used only by each other. Default true. */
  enableHttp?: boolean;
  /** The time between heartbeats. Default 5. */
  heartbeatInterval?: number;
  /** Another name for `heartbeatInterval`. Default 5. */
  healthInterval?: number;
  /** Another name for `heartbeatInterval`. Default 5. */
  autoRunInterval?: number;
  /** While it reports unhealthy, the agent is out of the mesh. Default: always healthy. */
  healthCheck?: HealthCheck;
  /** How long a health result holds. Default 15. */
  healthCheckTtl?: number;
  /** The agent joins the mesh only after this has passed once. Default: it joins at once. */
  startupCheck?: HealthCheck;
  /** Runs once, when the agent has first joined the mesh and has its wiring. What it throws is logged. Default: none. */
  onReady?: () => unknown;
  /** Runs when the agent stops, after its last call has ended. Default: none. */
  onShutdown?: () => unknown;
  /** How long `stop()` waits for calls and `onShutdown` together. Default 8. */
  shutdownTimeout?: number;
  /**
   * Further calls are turned away, so that callers try another replica. Callers that have few calls in flight are still
   * let in, up to a quarter more. Default 1024.
   */
  maxInFlight?: number;
  /** Decides whether a bearer token counts for tools with `authRequired`. It may be async. Default: no token does. */
  authenticate?: Authenticate;
  /** With false, call `start()` and `stop()` yourself. Default true. */
  autoRun?: boolean;
  /** Free-form data, shown in the registry's listing. Default: none. */
  kwargs?: JsonObject;
}

export const agentOptionsSchema: z.ZodType<AgentOptions> = optionsOf({
  name: z.string(),
  version: z.string().optional(),
  description: z.string().optional(),
  namespace: z.string().optional(),
  registryUrl: z.string().optional(),
  httpHost: z.string().optional(),
  httpPort: z.int().min(0).max(65_535).optional(),
  enableHttp: z.boolean().optional(),
  heartbeatInterval: seconds.optional(),
  healthInterval: seconds.optional(),
  autoRunInterval: seconds.optional(),
  healthCheck: callback<HealthCheck>().optional(),
  healthCheckTtl: seconds.optional(),
  startupCheck: callback<HealthCheck>().optional(),
  onReady: callback<() => unknown>().optional(),
  onShutdown: callback<() => unknown>().optional(),
  shutdownTimeout: seconds.optional(),
  maxInFlight: z.int().positive().optional(),
  authenticate: callback<Authenticate>().optional(),
  autoRun: z.boolean().optional(),
  kwargs: z.record(z.string(), z.unknown()).optional(),
});
