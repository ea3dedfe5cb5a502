import type { Touched } from "./capability-index.js";
import type { EventLog } from "./events.js";
import type { Member } from "./member.js";
import { looksTheSame } from "./wiring.js";

/** Wakes the consumers whose providers have changed, and records each new winner as an event. */
export function announceRewiring(touched: Touched, events: EventLog): void {
  const affected = new Set<Member>();
  for (const [{ best, needs }, before] of touched) {
    if (looksTheSame(before, best)) {
      continue;
    }
    const winner = best[0]?.candidate;
    const newWinner = !looksTheSame(before.slice(0, 1), best.slice(0, 1));
    for (const { consumer, kind, selector } of needs) {
      affected.add(consumer.member);
      if (!newWinner || kind === "llm_filter") {
        continue;
      }
      const chosen = winner && { agent_id: winner.agentId, endpoint: winner.endpoint };
      const event = winner ? "dependency_resolved" : "dependency_unresolved";
      events.add(event, consumer.member, { capability: selector.capability, chosen }, consumer.tool.function_name);
    }
  }
  for (const member of affected) {
    member.wake();
  }
}
