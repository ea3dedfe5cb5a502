import type { RegistryClient } from "../../net/registry-client.js";
import { MeshError } from "../../protocol/errors.js";
import { SPANS_REFUSED, type SpanSink } from "./span-sink.js";

const SEND_TIMEOUT_MS = 5000;

export function registrySink(registry: RegistryClient): SpanSink {
  return {
    async send(batch) {
      const { status } = await registry.send("POST", "/trace/spans", { body: batch, timeoutMs: SEND_TIMEOUT_MS });
      if (status < 300) {
        return;
      }
      const advice = status === 404 ? ". MCP Mesh's registry takes spans only through Redis (REDIS_URL)" : "";
      // 410 asks the agent to register, which its heartbeat is about to do.
      const code = status >= 500 || status === 410 ? "REGISTRY_ERROR" : SPANS_REFUSED;
      throw new MeshError(`the registry answered HTTP ${status}${advice}`, { code });
    },
    close() {},
  };
}
