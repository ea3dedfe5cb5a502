import { messageOf } from "../protocol/errors.js";
import { isObject, type JsonObject } from "../protocol/json.js";
import { within } from "../system/waiting.js";

export interface HealthReport {
  /** A degraded agent stays in the mesh. An unhealthy one leaves it until it recovers. */
  status: "healthy" | "degraded" | "unhealthy";
  checks?: JsonObject;
  errors?: string[];
}

export type Check = () => boolean | HealthReport | Promise<boolean | HealthReport>;

const CHECK_TIMEOUT_MS = 10_000;
const STATUSES = ["healthy", "degraded", "unhealthy"] as const;
const HEALTHY: Required<HealthReport> = { status: "healthy", checks: {}, errors: [] };

/** Runs a user's check at most once at a time, and keeps its result for a while. */
export class Checkup {
  readonly #check: Check | undefined;
  readonly #keepMs: (report: HealthReport) => number;
  #latest = Promise.resolve(HEALTHY);
  #staleAt = 0;

  constructor(check: Check | undefined, keepMs: (report: HealthReport) => number) {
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

/** A check that throws, hangs or talks nonsense says nothing about the agent, so that counts as degraded. */
async function run(check: Check): Promise<Required<HealthReport>> {
  const degraded = (error: string): Required<HealthReport> => ({ status: "degraded", checks: {}, errors: [error] });
  try {
    const answer = await within(CHECK_TIMEOUT_MS, (async () => [await check()])());
    if (!answer) return degraded(`the check took over ${CHECK_TIMEOUT_MS / 1000} s`);
    const [result] = answer;
    if (typeof result === "boolean") return { ...HEALTHY, status: result ? "healthy" : "unhealthy" };
    const status = STATUSES.find((known) => isObject(result) && known === String(result.status).toLowerCase());
    if (!result || !status) return degraded("the check must return a boolean or { status }");
    return { status, checks: result.checks ?? {}, errors: result.errors ?? [] };
  } catch (error) {
    return degraded(messageOf(error));
  }
}
