import type { RegistryClient } from "../../net/registry-client.js";
import { MeshError } from "../../protocol/errors.js";
import { isObject, tryParseJson } from "../../protocol/json.js";
import { SPANS_REFUSED, type SpanSink } from "./span-sink.js";

const SEND_TIMEOUT_MS = 5000;

/** `onNotExported` is called once, when the registry first takes spans that it will not send to a collector. */
export function registrySink(registry: RegistryClient, onNotExported?: () => void): SpanSink {
  let notify = onNotExported;
  return {
    async send(batch) {
      const { status, text } = await registry.send("POST", "/trace/spans", { body: batch, timeoutMs: SEND_TIMEOUT_MS });
      if (status < 300) {
        const receipt = notify && tryParseJson(text);
        if (isObject(receipt) && !receipt.otlp) {
          notify?.();
        }
        notify = undefined;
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
