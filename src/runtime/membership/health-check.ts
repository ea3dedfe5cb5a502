import { messageOf } from "../../protocol/errors.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { runWithin } from "../../system/waiting.js";

export interface HealthReport {
  /** A degraded agent stays in the mesh. An unhealthy one leaves it until it recovers. */
  status: "healthy" | "degraded" | "unhealthy";
  /** Free-form details, which the probe shows. Default: none. */
  checks?: JsonObject;
  /** What is wrong, for the probe and the log. Default: none. */
  errors?: string[];
}

export type HealthCheck = () => boolean | HealthReport | Promise<boolean | HealthReport>;

const CHECK_TIMEOUT_MS = 10_000;
const STATUSES = ["healthy", "degraded", "unhealthy"] as const;
const HEALTHY: Required<HealthReport> = { status: "healthy", checks: {}, errors: [] };

/** Runs a user's check at most once at a time, and keeps its result for a while. */
export class CachedCheck {
  readonly #check: HealthCheck | undefined;
  readonly #keepMs: (report: HealthReport) => number;
  #latest = Promise.resolve(HEALTHY);
  #staleAt = 0;

  constructor(check: HealthCheck | undefined, keepMs: (report: HealthReport) => number) {
    this.#check = check;
    this.#keepMs = keepMs;
  }

  report(): Promise<Required<HealthReport>> {
    if (this.#check && performance.now() >= this.#staleAt) {
      this.#staleAt = Number.POSITIVE_INFINITY;
      this.#latest = run(this.#check).then((report) => {
        this.#staleAt = performance.now() + this.#keepMs(report);
        return report;
      });
    }
    return this.#latest;
  }
}

/** A check that throws, hangs or gives an invalid value says nothing about the agent, so that counts as degraded. */
async function run(check: HealthCheck): Promise<Required<HealthReport>> {
  try {
    const answer = await runWithin(CHECK_TIMEOUT_MS, check);
    return answer ? readReport(answer.value) : degraded(`the check took over ${CHECK_TIMEOUT_MS / 1000} s`);
  } catch (error) {
    return degraded(messageOf(error));
  }
}

function readReport(value: boolean | HealthReport): Required<HealthReport> {
  if (typeof value === "boolean") {
    return { ...HEALTHY, status: value ? "healthy" : "unhealthy" };
  }
  const given = isObject(value) ? String(value.status).toLowerCase() : undefined;
  const status = STATUSES.find((known) => known === given);
  if (!status) {
    return degraded("the check must return a boolean or { status }");
  }
  return { status, checks: value.checks ?? {}, errors: value.errors ?? [] };
}

function degraded(error: string): Required<HealthReport> {
  return { status: "degraded", checks: {}, errors: [error] };
}
