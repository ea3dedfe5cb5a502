import type { AgentConfig } from "../config.js";
import { CachedCheck } from "./health-check.js";

/** An agent's two checks, which decide whether it is in the mesh. */
export class Health {
  readonly startup: CachedCheck;
  readonly current: CachedCheck;

  constructor({ startupCheck, healthCheck, healthTtlMs }: AgentConfig) {
    // Once passed, a start-up check stays passed.
    this.startup = new CachedCheck(startupCheck, ({ status }) => (status === "healthy" ? Number.POSITIVE_INFINITY : 0));
    this.current = new CachedCheck(healthCheck, () => healthTtlMs);
  }

  /** Why the agent should be out of the mesh for now, if it should. */
  async problem(): Promise<string | undefined> {
    const startup = await this.startup.report();
    if (startup.status !== "healthy") {
      return ["its start-up check has not passed", ...startup.errors].join(": ");
    }
    const current = await this.current.report();
    if (current.status === "unhealthy") {
      return ["its health check fails", ...current.errors].join(": ");
    }
    return undefined;
  }
}
