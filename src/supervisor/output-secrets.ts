import { BRIDGE_VARIABLE, type BridgeSpec } from "../bridge/spec.js";
import { hidePasswords, type Redact, redactorFor } from "../protocol/addresses.js";
import type { Env } from "../system/env.js";

/**
 * Hides the secrets of URLs in what a process prints. MCP Mesh's Python runtime logs REDIS_URL whole, and a bridged
 * command may log the URL that it was given.
 */
export function outputRedactor(env: Env): Redact {
  const urls = [env.REDIS_URL ?? "", ...bridgeValues(env)].filter((text) => text.includes("://") && URL.canParse(text));
  const redactors = urls.map((url) => redactorFor(new URL(url)));
  return (line) => redactors.reduce((text, redact) => redact(text), hidePasswords(line));
}

function bridgeValues(env: Env): string[] {
  const spec = env[BRIDGE_VARIABLE];
  if (!spec) {
    return [];
  }
  const { server } = JSON.parse(spec) as BridgeSpec;
  return "command" in server ? [...server.args, ...Object.values(server.env)] : [];
}
