// What a vendor's error means for the next step.

import { APICallError } from "@ai-sdk/provider";
import { retryAfterIn } from "../../../net/retry-after.js";
import { messageOf } from "../../../protocol/errors.js";
import { isObject } from "../../../protocol/json.js";
import { VendorError, type VendorFailure } from "../errors.js";
import { isAboutTheAccount, reasonForStatus } from "../failures.js";
import { withoutFileData } from "../files/parts.js";
import type { Endpoint } from "./catalog.js";

const MAX_REST_SECONDS = 3600;
/** A shorter key is a placeholder, and hiding it would only garble the message. */
const MIN_SECRET_LENGTH = 4;
const MAX_ERROR_LENGTH = 1000;

export function vendorErrorFor(error: unknown, model: string, { apiKey, aws }: Endpoint): VendorError {
  const answer: Partial<APICallError> = APICallError.isInstance(error) ? error : {};
  const { statusCode, responseHeaders, responseBody = "" } = answer;
  // Some servers repeat the credentials that they refuse.
  let detail = messageIn(error);
  for (const secret of [apiKey, aws?.sessionToken]) {
    detail = secret && secret.length >= MIN_SECRET_LENGTH ? detail.replaceAll(secret, "[key]") : detail;
  }
  detail = withoutFileData(detail).slice(0, MAX_ERROR_LENGTH);

  const asked = retryAfterIn(responseHeaders) ?? retryDelayIn(responseBody);
  const message = `${model} failed${statusCode ? ` with HTTP ${statusCode}` : ""}: ${detail}`;
  const reason = reasonOf(error, statusCode, `${detail} ${responseBody}`);
  return new VendorError(message, reason, asked && Math.min(asked, MAX_REST_SECONDS));
}

/** An error in a stream is the vendor's own JSON. */
function messageIn(error: unknown): string {
  return isObject(error) && !error.message && isObject(error.error) ? messageOf(error.error) : messageOf(error);
}

/** Google says how long to wait in the body, as a `google.rpc.RetryInfo`. */
function retryDelayIn(body: string): number | undefined {
  const [, seconds] = /"retryDelay"\s*:\s*"(\d{1,9}(?:\.\d+)?)s"/.exec(body) ?? [];
  return seconds === undefined ? undefined : Number(seconds);
}

function reasonOf(error: unknown, status: number | undefined, said: string): VendorFailure {
  if (isAboutTheAccount(status, said)) {
    return "refused";
  }
  const unsendable = error instanceof Error && /^AI_(Invalid(Argument|Prompt)|Unsupported)/.test(error.name);
  return unsendable ? "bad_request" : reasonForStatus(status);
}

/** How to hand back reasoning after a vendor has refused a request for the way in which it was. */
export function replayAfter({ reason, message }: VendorError): "padded" | "dropped" | undefined {
  if (reason !== "bad_request") {
    return undefined;
  }
  if (/reasoning_content/.test(message) && /missing|lacks|passed back|required/i.test(message)) {
    return "padded";
  }
  // Signed reasoning may be bound to an account, a model, or the tools that were offered with it.
  const isAboutReasoning = /signature|encrypted|thinking.{0,2}block|reasoning(?![_. ]effort)/i.test(message);
  return isAboutReasoning ? "dropped" : undefined;
}
