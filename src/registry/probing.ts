import { type HttpClient, peerAt } from "../net/client.js";
import { isLoopback } from "../protocol/addresses.js";
import { TimeoutError } from "../protocol/errors.js";
import { type Member, servesHttp } from "./directory/member.js";
import type { RegistryParts } from "./parts.js";

type Parts = Pick<RegistryParts, "directory" | "http">;

const PROBE = { timeoutMs: 2000, maxBytes: 65_536 };
const PROBES_AT_ONCE = 16;

/** Checks a suspect agent now, instead of waiting until its heartbeats have run out. */
export async function withdrawIfDead({ directory, http }: Parts, member: Member, reason: string): Promise<void> {
  const { expiresAt } = member;
  const dead = await isDead(http, member);
  const heartbeatMeanwhile = member.expiresAt !== expiresAt;
  if (dead && !heartbeatMeanwhile) {
    directory.withdraw(member, "unhealthy", reason);
  }
}

/** After a reboot, the agents that an earlier registry stored as healthy on this machine have ended along with it. */
export async function checkRestoredAgents(parts: Parts): Promise<void> {
  // Only our own runtime is sure to serve its probe as soon as it has registered.
  const suspects = [...parts.directory.members.values()].filter(({ healthy, record }) => {
    const { heartbeat_interval, http_host } = record.registration;
    return healthy && heartbeat_interval !== undefined && servesHttp(record) && isLoopback(http_host);
  });
  const checkInTurn = async (): Promise<void> => {
    for (let member = suspects.pop(); member; member = suspects.pop()) {
      await withdrawIfDead(parts, member, "it did not answer when the registry started");
    }
  };
  await Promise.all(Array.from({ length: PROBES_AT_ONCE }, checkInTurn));
}

/** Only a refused or broken connection is proof. An agent that is slow to answer is left to its heartbeats. */
async function isDead(http: HttpClient, { endpoint, record }: Member): Promise<boolean> {
  if (!servesHttp(record)) {
    return true;
  }
  try {
    await http.request(peerAt(endpoint, record.identity), { method: "GET", path: "/livez" }, PROBE);
    return false;
  } catch (error) {
    return !(error instanceof Error && error.cause instanceof TimeoutError);
  }
}
