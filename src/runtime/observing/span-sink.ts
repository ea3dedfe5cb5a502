import type { SpanBatch } from "../../protocol/spans.js";

/** Where an agent's spans go. */
export interface SpanSink {
  /** Settles within a few seconds whatever the other side does. */
  send(batch: SpanBatch): Promise<void>;
  close(): void;
}

/** The code of a failure that sending the batch again would not mend. */
export const SPANS_REFUSED = "SPANS_REFUSED";
