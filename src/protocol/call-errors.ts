import { MeshError, type MeshErrorOptions } from "./errors.js";

/** Every code that the mesh itself ends a call with, and the HTTP status that stands for it. */
export const CALL_ERROR_STATUS = {
  INVALID_ARGUMENTS: 400,
  SESSION_REQUIRED: 400,
  ACCESS_DENIED: 403,
  NOT_FOUND: 404,
  SESSION_LOST: 410,
  TOO_LARGE: 413,
  BUDGET_EXCEEDED: 429,
  INVALID_RESULT: 500,
  TOOL_FAILED: 500,
  OUTCOME_UNKNOWN: 502,
  CANCELLED: 503,
  DEPENDENCY_UNAVAILABLE: 503,
  OVERLOADED: 503,
  SHUTTING_DOWN: 503,
  UNAVAILABLE: 503,
  TIMEOUT: 504,
  HOP_LIMIT: 508,
} as const;

export type CallErrorCode = keyof typeof CALL_ERROR_STATUS;

type Details = Omit<MeshErrorOptions, "code">;

/** An error with a code from the list that has no class of its own. */
export function callError(code: CallErrorCode, message: string, details?: Details): MeshError {
  return new MeshError(message, { code, ...details });
}

/** The status for any error. A code that is not on the list counts as a failed tool. */
export function statusOf(error: unknown): number {
  const listed = error instanceof MeshError && Object.hasOwn(CALL_ERROR_STATUS, error.code);
  return CALL_ERROR_STATUS[listed ? (error.code as CallErrorCode) : "TOOL_FAILED"];
}

/** An agent turned a call away before anything was done for it, so another provider may take the call. */
export class Refusal extends MeshError {
  /** A few words for a header, such as "shutting down". */
  readonly reason: string;

  constructor(code: CallErrorCode, reason: string, message: string, details?: Details) {
    super(message, { code, ...details });
    this.reason = reason;
  }
}

export class MissingDependency extends Refusal {
  readonly capability: string;

  constructor(capability: string) {
    const message = `The required dependency "${capability}" has no provider.`;
    super("DEPENDENCY_UNAVAILABLE", "missing a dependency", message, { data: { capability } });
    this.capability = capability;
  }
}
