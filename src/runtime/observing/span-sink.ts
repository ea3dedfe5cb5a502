import type { RegistryClient } from "../../net/registry-client.js";
import { MeshError } from "../../protocol/errors.js";
import type { SpanBatch } from "../../protocol/spans.js";
import type { TracingConfig } from "../../system/tracing-config.js";

/** Where an agent's spans go. */
export interface SpanSink {
  /** Settles within a few seconds whatever the other side does. */
  send(batch: SpanBatch): Promise<void>;
  close(): void;
}

/** The code of a failure that sending the batch again would not mend. */
export const SPANS_REFUSED = "SPANS_REFUSED";

const SEND_TIMEOUT_MS = 5000;

export async function openSpanSink({ redisUrl }: TracingConfig, registry: RegistryClient): Promise<SpanSink> {
  if (redisUrl) return (await import("./redis-sink.js")).redisSink(redisUrl);
  return {
    async send(batch) {
      const { status } = await registry.send("POST", "/trace/spans", { body: batch, timeoutMs: SEND_TIMEOUT_MS });
      if (status < 300) return;
      const advice = status === 404 ? ". MCP Mesh's registry takes spans only through Redis (REDIS_URL)" : "";
      // 410 asks the agent to register, which its heartbeat is about to do.
      const code = status >= 500 || status === 410 ? "REGISTRY_ERROR" : SPANS_REFUSED;
      throw new MeshError(`the registry answered HTTP ${status}${advice}`, { code });
    },
    close() {},
  };
}
