import type { Logger } from "../../system/log.js";
import type { Call } from "../call.js";
import type { Step } from "../chain.js";
import type { WiringTable } from "../membership/wiring-table.js";
import type { Tracer } from "../observing/tracer.js";
import type { Offering } from "../offerings/offering.js";
import type { Access } from "./access.js";
import type { Admission } from "./admission.js";
import type { RefusalLog } from "./refusal-log.js";
import type { Watchdog } from "./watchdog.js";

/** What the steps of one offering's chain may use. */
export interface InboundScope {
  offering: Offering;
  log: Logger;
  tracer: Tracer;
  access: Access;
  admission: Admission;
  watchdog: Watchdog;
  refusals: RefusalLog;
  wiring: WiringTable;
}

export type InboundStep = Step<Call, InboundScope>;
