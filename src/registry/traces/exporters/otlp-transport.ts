import type { OtlpRequest } from "./otlp-payload.js";

/** What became of one request. */
export type Delivery = { rejectedSpans: number } | { problem: string; retryable: boolean; retryAfterMs?: number };

/** One of OTLP's ways to a collector. */
export interface OtlpTransport {
  /** It rejects if there was no answer. */
  send(request: OtlpRequest): Promise<Delivery>;
  close(): void;
}

/** In PEM. */
export interface CollectorTls {
  ca?: string;
  cert?: string;
  key?: string;
}

export const MAX_ANSWER_BYTES = 1024 * 1024;
