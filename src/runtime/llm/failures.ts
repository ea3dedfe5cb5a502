import * as z from "zod";
import { MeshError, ToolError } from "../../protocol/errors.js";
import { readJson } from "../../protocol/json.js";
import { usageSchema } from "./chat.js";
import {
  BudgetExceededError,
  IncompleteAnswerError,
  ModelRefusalError,
  VENDOR_FAILURES,
  VendorError,
  type VendorFailure,
} from "./errors.js";
import { withoutFileData } from "./files/parts.js";

const reportSchema = z.object({
  error: z.literal("llm_vendor_failed"),
  reason: z.enum(VENDOR_FAILURES),
  message: z.string(),
  retry_after: z.number().min(0).optional(),
  usage: usageSchema.optional(),
  refusal: z.string().optional(),
  finish_reason: z.enum(["length", "other"]).optional(),
});

const budgetUsageSchema = z.object({
  tokens: z.number(),
  used: z.number(),
  per: z.number(),
  by: z.enum(["all", "caller"]),
});

/** An error's data may have 64 KiB. */
const MAX_REFUSAL_LENGTH = 8000;

/**
 * Whether another provider could serve a request, and waiting will not help, though the status says otherwise. Gemini
 * answers 400 to a bad key, Anthropic 400 to an empty account or a spend limit, and OpenAI 429 to an empty account.
 */
export function isAboutTheAccount(status: number | undefined, said: string): boolean {
  const isMeant = /API key|credit balance|usage limits?|spend(ing)? limit|model identifier is invalid/i.test(said);
  return (status === 400 && isMeant) || /insufficient_quota|billing_hard_limit/.test(said);
}

/** The error for a budget that is used up, here or at any agent further on. Undefined for any other error. */
export function budgetErrorIn(error: unknown): BudgetExceededError | undefined {
  if (error instanceof ToolError && error.remote?.code === "BUDGET_EXCEEDED") {
    const { data } = budgetUsageSchema.safeParse(error.remote.data);
    return new BudgetExceededError(error.message, error.remote.retryAfter, data, data ? undefined : error);
  }
  return error instanceof BudgetExceededError ? error : undefined;
}

export function reasonForStatus(status: number | undefined): VendorFailure {
  if (status === 429) {
    return "rate_limited";
  }
  if (status === 408 || status === 504) {
    return "timeout";
  }
  if (status === 400 || status === 413 || status === 422) {
    return "bad_request";
  }
  return status !== undefined && status >= 300 && status < 500 && status !== 409 ? "refused" : "unavailable";
}

/** A provider's error, with what its consumer needs to choose the next step. meshctl 0.1 reads that from the text. */
export function reportFailure(error: VendorError): MeshError {
  const { reason, message, retryAfter, code, hint, usage } = error;
  const data: z.input<typeof reportSchema> = {
    error: "llm_vendor_failed",
    reason,
    message,
    retry_after: retryAfter,
    usage,
    refusal: error instanceof ModelRefusalError ? error.rawContent.slice(0, MAX_REFUSAL_LENGTH) : undefined,
    finish_reason: error instanceof IncompleteAnswerError ? error.finishReason : undefined,
  };
  return new MeshError(JSON.stringify(data), { code, hint, data, retryAfter });
}

function reportedError({
  message,
  reason,
  retry_after,
  refusal,
  finish_reason,
}: z.output<typeof reportSchema>): VendorError {
  if (refusal !== undefined) {
    return new ModelRefusalError(message, refusal);
  }
  return finish_reason
    ? new IncompleteAnswerError(message, finish_reason)
    : new VendorError(message, reason, retry_after);
}

/** Reads a provider's error. MCP Mesh's providers send no data, only the words of their vendor's library. */
export function readProviderError(said: string, sent?: unknown): VendorError {
  const { data } = reportSchema.safeParse(sent ?? readJson(said).value);
  if (data) {
    return reportedError(data).withUsage(data.usage);
  }
  const text = withoutFileData(said);
  const [, status] = /\b(?:code|status|HTTP)\W{1,3}([45]\d\d)\b/i.exec(text) ?? [];
  if (status) {
    return new VendorError(text, isAboutTheAccount(Number(status), text) ? "refused" : reasonForStatus(Number(status)));
  }
  if (/rate.?limit|RESOURCE_EXHAUSTED/i.test(text)) {
    return new VendorError(text, "rate_limited");
  }
  if (/bad.?request|invalid.(request|argument)/i.test(text)) {
    return new VendorError(text, "bad_request");
  }
  return new VendorError(text, "unavailable");
}
