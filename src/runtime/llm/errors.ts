import { MeshError } from "../../protocol/errors.js";

export const VENDOR_FAILURES = ["rate_limited", "unavailable", "timeout", "refused", "bad_request"] as const;

/** `refused` is about the provider's key or model, and `bad_request` about what the consumer sent. */
export type VendorFailure = (typeof VENDOR_FAILURES)[number];

/** No model answered. */
export class VendorError extends MeshError {
  override readonly name = "VendorError";

  constructor(
    message: string,
    readonly reason: VendorFailure,
    /** The seconds that the vendor asked us to wait. */
    retryAfter?: number,
  ) {
    super(message, { code: "LLM_VENDOR_FAILED", data: { reason }, retryAfter });
  }
}

/** The model still asked for tools in the last turn that it was allowed. */
export class MaxIterationsError extends MeshError {
  override readonly name = "MaxIterationsError";

  constructor(readonly iterations: number) {
    super(`The model had not answered when it reached maxIterations (${iterations}).`, {
      code: "LLM_MAX_ITERATIONS",
      hint: "Raise maxIterations. Each round of tool calls takes one, and so does the answer.",
    });
  }
}

/** The model's answer did not fit `returns`, even after it was told what was wrong. */
export class ResponseParseError extends MeshError {
  override readonly name = "ResponseParseError";

  constructor(
    problem: string,
    /** The model's last answer. */
    readonly rawContent: string,
  ) {
    super(`The model's answer does not fit the schema: ${problem}.`, { code: "LLM_INVALID_ANSWER" });
  }
}
