import * as z from "zod";
import { MeshError } from "../../protocol/errors.js";
import { readJson } from "../../protocol/json.js";
import { VENDOR_FAILURES, VendorError, type VendorFailure } from "./errors.js";

const reportSchema = z.object({
  error: z.literal("llm_vendor_failed"),
  reason: z.enum(VENDOR_FAILURES),
  message: z.string(),
  retry_after: z.number().min(0).optional(),
});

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
export function reportFailure({ reason, message, retryAfter, code }: VendorError): MeshError {
  const data = { error: "llm_vendor_failed", reason, message, retry_after: retryAfter };
  return new MeshError(JSON.stringify(data), { code, data, retryAfter });
}

/** Reads a provider's error. MCP Mesh's providers send no data, only the words of their vendor's library. */
export function readProviderError(text: string, sent?: unknown): VendorError {
  const { data } = reportSchema.safeParse(sent ?? readJson(text).value);
  if (data) {
    return new VendorError(data.message, data.reason, data.retry_after);
  }
  const [, status] = /\b(?:code|status|HTTP)\W{1,3}([45]\d\d)\b/i.exec(text) ?? [];
  if (status) {
    return new VendorError(text, reasonForStatus(Number(status)));
  }
  if (/rate.?limit|RESOURCE_EXHAUSTED/i.test(text)) {
    return new VendorError(text, "rate_limited");
  }
  if (/bad.?request|invalid.(request|argument)/i.test(text)) {
    return new VendorError(text, "bad_request");
  }
  return new VendorError(text, "unavailable");
}
