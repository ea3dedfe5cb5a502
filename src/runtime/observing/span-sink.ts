import type { RegistryClient } from "../../net/registry-client.js";
import type { SpanBatch } from "../../protocol/spans.js";
import type { TracingConfig } from "../../system/tracing-config.js";

/** Where an agent's spans go. */
export interface SpanSink {
  /** Settles within a few seconds whatever the other side does. A batch that fails is dropped. */
  send(batch: SpanBatch): Promise<void>;
  close(): void;
}

const SEND_TIMEOUT_MS = 5000;

export async function openSpanSink(_config: TracingConfig, registry: RegistryClient): Promise<SpanSink> {
  return {
    async send(batch) {
      const { status } = await registry.send("POST", "/trace/spans", { body: batch, timeoutMs: SEND_TIMEOUT_MS });
      if (status >= 300) throw new Error(`the registry answered HTTP ${status}`);
    },
    close() {},
  };
}
