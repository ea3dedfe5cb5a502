import type { JsonObject } from "../protocol/json.js";
import type { WholeResult } from "../protocol/results.js";
import type { ResolvedLlmTool } from "../protocol/wiring.js";
import type { Call } from "../runtime/call.js";
import type { Binding } from "../runtime/calling/binding.js";
import type { OutboundRequest } from "../runtime/calling/dependency-call.js";
import type { Host } from "../runtime/host.js";
import { relayedFieldsOf } from "../runtime/offerings/relay.js";
import type { ToolAddress } from "./names.js";

/** An agent behind the gateway, with its replicas. */
export interface MeshServer {
  readonly address: Omit<ToolAddress, "tool">;
  /** Its name for clients, such as `files` or `lab_files`. */
  readonly label: string;
  readonly binding: Binding;
}

export function addressOf({ config, entity }: Host, info: ResolvedLlmTool): MeshServer["address"] {
  return {
    entity: info.identity?.entity === entity ? undefined : info.identity?.entity,
    namespace: info.namespace === config.namespace ? undefined : info.namespace,
    agent: info.agent_name ?? info.agent_id,
  };
}

/** Sends a client's request on to an agent, with all that came with it, and gives the answer as it is. */
export function forward(
  host: Host,
  binding: Binding,
  call: Call | undefined,
  request: Pick<OutboundRequest, "args" | "tool" | "timeout" | "readOnly">,
): Promise<WholeResult> {
  const channel = call?.channel ?? {};
  const { fields, meta } = call ? relayedFieldsOf(call) : {};
  // The channel is looked at each time, because a client of MCP 2026-07-28 comes back on a new one after a question.
  const relayProgress: OutboundRequest["relayProgress"] =
    channel.progress && (async (progress) => channel.progress?.(progress));
  const { args, tool, timeout, readOnly } = request;
  const relayed = tool === undefined ? { fields, meta } : { meta, isMethod: true };
  const sent = { args, tool, timeout, readOnly, whole: true, relayed, relayProgress };
  return host.outbound.call(binding, sent) as Promise<WholeResult>;
}

/** The same for a request that is not for a tool. */
export async function forwardMethod(
  host: Host,
  { binding }: MeshServer,
  call: Call | undefined,
  request: { method: string; params: JsonObject; timeout?: number },
): Promise<JsonObject> {
  const { method: tool, params: args, timeout } = request;
  const { result } = await forward(host, binding, call, { tool, args, timeout, readOnly: true });
  return result;
}
