import { LIMITS } from "../../protocol/limits.js";
import { sizeOf } from "../stores/records.js";
import type { AgentRecord } from "../stores/store.js";
import type { Member } from "./member.js";

/**
 * Makes room for a partner's registration within its quotas. `others` are the entity's other agents. It gives the
 * unhealthy ones that have to be forgotten, the oldest first, or else the quota that the healthy ones have used up.
 */
export function fitQuotas(record: AgentRecord, others: readonly Member[]): { forget: Member[] } | { problem: string } {
  const { partnerAgents, partnerBytes } = LIMITS;
  const gone = others.filter(({ healthy }) => !healthy).sort((a, b) => a.record.updatedAt - b.record.updatedAt);
  const forget: Member[] = [];
  let agents = others.length + 1;
  let bytes = others.reduce((sum, other) => sum + sizeOf(other.record), sizeOf(record));
  while (agents > partnerAgents || bytes > partnerBytes) {
    const oldest = gone.shift();
    if (!oldest) {
      const quota = agents > partnerAgents ? `${partnerAgents} agents` : `${partnerBytes} bytes of registrations`;
      return { problem: `the entity ${record.identity?.entity} has reached its quota of ${quota}` };
    }
    forget.push(oldest);
    agents--;
    bytes -= sizeOf(oldest.record);
  }
  return { forget };
}
