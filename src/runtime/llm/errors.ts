import { MeshError, type MeshErrorOptions } from "../../protocol/errors.js";
import type { Usage } from "./chat.js";

export const VENDOR_FAILURES = ["rate_limited", "unavailable", "timeout", "refused", "bad_request"] as const;

/** `refused` is about the provider's key or model, and `bad_request` about what the consumer sent. */
export type VendorFailure = (typeof VENDOR_FAILURES)[number];

/** No model answered. */
export class VendorError extends MeshError {
  override readonly name: string = "VendorError";
  /** @internal The tokens that the vendor billed all the same. */
  declare usage?: Usage;

  constructor(
    message: string,
    readonly reason: VendorFailure,
    /** The seconds that the vendor asked us to wait. */
    retryAfter?: number,
    details: Partial<MeshErrorOptions> = {},
  ) {
    super(message, { code: "LLM_VENDOR_FAILED", data: { reason }, retryAfter, ...details });
  }

  /** @internal */
  withUsage(usage: Usage | undefined): this {
    this.usage = usage;
    return this;
  }
}

/** The model, or its vendor's filter, declined to answer. No other provider is asked. */
export class ModelRefusalError extends VendorError {
  override readonly name = "ModelRefusalError";

  constructor(
    message: string,
    /** What the model wrote, if anything. */
    readonly rawContent: string,
  ) {
    super(message, "bad_request", undefined, { code: "LLM_REFUSED" });
  }
}

/** The model ended abnormally with no answer, or reached its limit of tokens before it had one. */
export class IncompleteAnswerError extends VendorError {
  override readonly name = "IncompleteAnswerError";

  constructor(
    message: string,
    readonly finishReason: "length" | "other",
  ) {
    // The same limit would end another attempt in the same way.
    const isLimit = finishReason === "length";
    super(message, isLimit ? "bad_request" : "unavailable", undefined, {
      code: "LLM_INCOMPLETE_ANSWER",
      hint: isLimit ? "Raise maxOutputTokens, which reasoning counts against, or lower reasoningEffort." : undefined,
    });
  }
}

/** The state of a budget when it refused a call. */
export interface BudgetUsage {
  /** The limit. */
  tokens: number;
  used: number;
  /** The period, in seconds. */
  per: number;
  by: "all" | "caller";
}

/** A budget of tokens is used up, so no vendor was called. */
export class BudgetExceededError extends MeshError {
  override readonly name = "BudgetExceededError";
  /** Undefined if the error began in a tool's own code with other data. That is then in the `cause`. */
  declare readonly data?: BudgetUsage;

  /** `retryAfter` is the seconds until its period ends. */
  constructor(message: string, retryAfter: number | undefined, data?: BudgetUsage, cause?: Error) {
    super(message, { code: "BUDGET_EXCEEDED", retryAfter, data, cause });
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
