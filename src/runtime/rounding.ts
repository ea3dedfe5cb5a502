import type { Logger } from "../system/log.js";
import { LogThrottle } from "../system/log-throttle.js";

const throttles = new WeakMap<Logger, LogThrottle>();

/** Says that a number has lost digits on its way into a handler. The number is not shown, because it is the user's data. */
export function warnOfRounding(log: Logger, subject: string, written: string): void {
  const throttle = throttles.get(log) ?? new LogThrottle(log.warn);
  throttles.set(log, throttle);
  const advice = "Send such a number as a string.";
  throttle.log(
    subject,
    `${subject} has a number of ${written.length} characters, which JavaScript has rounded. ${advice}`,
  );
}
