import type { ServerResponse } from "node:http";
import { sendRpcError } from "../../../net/server.js";
import { limitUnread } from "../../../net/unread.js";
import { type Refusal, statusOf } from "../../../protocol/call-errors.js";
import { describeFailure, FAILURE_KEY, type Origin } from "../../../protocol/failures.js";
import { HEADER } from "../../../protocol/headers.js";
import type { Call } from "../../call.js";
import type { Admission } from "../admission.js";

/** As an HTTP status, a refusal tells any caller to try another provider, including those that know nothing of `_meta`. */
export function sendRefusal(response: ServerResponse, id: unknown, refusal: Refusal, origin: Origin): void {
  response.setHeader(HEADER.refused, refusal.reason);
  if (refusal.retryAfter !== undefined) {
    response.setHeader("retry-after", refusal.retryAfter);
  }
  sendRpcError(response, statusOf(refusal), refusal.message, id, { [FAILURE_KEY]: describeFailure(refusal, origin) });
}

/** A large result that its caller has yet to read takes up memory, so it takes up a slot too. */
export function holdSlotUntilRead(response: ServerResponse, call: Call, admission: Admission): void {
  if (limitUnread(response, call.deadline)) {
    admission.acquire(call);
    response.once("close", () => admission.release(call));
  }
}
