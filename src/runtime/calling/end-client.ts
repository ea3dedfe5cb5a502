import { type EndClient, LOG_MESSAGE } from "../../protocol/end-client.js";
import { cannotBeAsked } from "../../protocol/failures.js";
import type { DependencyCall } from "./dependency-call.js";
import { isPartner, type Target } from "./targets.js";

/**
 * The MCP client behind a call, as far as this provider may reach it. A relay stands for its client in everything.
 * A dependency is the agent's own choice, so it only gets to ask. A partner may ask only the user, who can refuse: a
 * client may hand over its roots or use its model without telling anyone.
 */
export function endClientFor(call: DependencyCall, target: Target): EndClient | undefined {
  const client = call.parent?.channel.endClient;
  if (!client || call.request.relayed) {
    return client;
  }
  const { id, capabilities, rootsVersion } = client.description;
  const asksOnlyTheUser = isPartner(target, call.caller);
  return {
    description: {
      id,
      rootsVersion,
      capabilities: asksOnlyTheUser ? { elicitation: capabilities.elicitation } : capabilities,
    },
    async ask(question, signal) {
      if (asksOnlyTheUser && question.method !== "elicitation/create") {
        throw cannotBeAsked(question);
      }
      return client.ask(question, signal);
    },
    async notify(notification) {
      if (notification.method !== LOG_MESSAGE) {
        await client.notify(notification);
      }
    },
  };
}
