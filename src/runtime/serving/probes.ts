import type { AgentConfig } from "../config.js";
import type { Health } from "../membership/health.js";
import type { CachedCheck } from "../membership/health-check.js";
import type { Inbound } from "./inbound.js";

interface ProbeAnswer {
  ok: boolean;
  body: object;
  /** More fields for the body, which only a trusted client is shown. */
  details?: object;
}

/** By path. */
export type Probes = ReadonlyMap<string, () => Promise<ProbeAnswer>>;

interface ProbeParts {
  config: AgentConfig;
  health: Health;
  inbound: Inbound;
  isStopping(): boolean;
}

export function createProbes({ config, health, inbound: { watchdog }, isStopping }: ProbeParts): Probes {
  // By the id, the registry tells this agent from one that had its port before.
  const live = async (): Promise<ProbeAnswer> => ({
    ok: true,
    body: { alive: true },
    details: { agent_id: config.id },
  });
  const ready = async (): Promise<ProbeAnswer> => {
    const ok = !isStopping() && !watchdog.hasTooManyStuck;
    const details = watchdog.stuckCount > 0 ? { stuck_calls: Object.fromEntries(watchdog.stuck) } : undefined;
    return { ok, body: { ready: ok }, details };
  };
  const reportOn = (check: CachedCheck) => async (): Promise<ProbeAnswer> => {
    const { status, checks, errors } = await check.report();
    return { ok: status === "healthy", body: { status }, details: { agent: config.name, checks, errors } };
  };
  return new Map([
    ["/livez", live],
    ["/ready", ready],
    ["/startupz", reportOn(health.startup)],
    ["/health", reportOn(health.current)],
  ]);
}
