import type { Refusal } from "../../protocol/call-errors.js";
import { LIMITS } from "../../protocol/limits.js";
import { withTraceId } from "../../protocol/trace-tags.js";
import type { Logger } from "../../system/log.js";
import { LogThrottle } from "../../system/log-throttle.js";
import type { Call } from "../call.js";

/** Records the calls that are turned away. They can come by the thousand, so the log is rate-limited. */
export class RefusalLog {
  readonly #throttle: LogThrottle;

  constructor(log: Logger) {
    this.#throttle = new LogThrottle(log.warn);
  }

  record(call: Call, { code, message }: Refusal): void {
    const from = call.caller?.name.slice(0, LIMITS.nameLength) ?? call.request.client.address ?? "a client";
    const line = `Refused a call to ${call.tool} from ${from}: ${message}`;
    this.#throttle.log(`${code} ${call.tool}`, withTraceId(line, call.traceId));
    call.span?.end(message, { refused: code });
  }

  /** A client without valid credentials. Its request has not been read, and it cannot add to a trace. */
  recordUnauthenticated(address: string | undefined, why: string): void {
    this.#throttle.log("unauthenticated", `Refused a request from ${address ?? "a client"}: ${why}`);
  }
}
