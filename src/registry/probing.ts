import { type HttpClient, type HttpResponse, peerAt } from "../net/client.js";
import { TimeoutError } from "../protocol/errors.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import { type Member, servesHttp } from "./directory/member.js";
import type { RegistryParts } from "./parts.js";
import type { AgentRecord } from "./stores/store.js";
import { isThisMachine, thisMachine } from "./this-machine.js";

type Parts = Pick<RegistryParts, "directory" | "http">;

const PROBE = { timeoutMs: 2000, maxBytes: 65_536 };
const PROBES_AT_ONCE = 64;
/** A proxy or a login in front of the agent may answer with these. */
const INCONCLUSIVE = [401, 403, 502, 503, 504];

/** Says whether an answer to the probe is from something else than the agent. */
type Judge = (answer: HttpResponse, record: AgentRecord) => boolean;

/**
 * Checks a suspect agent now, instead of waiting until its heartbeats have run out. By default any answer will do,
 * because a port does not change hands in a moment, and a proxy in front of the agent may not pass the probe on.
 */
export async function withdrawIfDead(
  { directory, http }: Parts,
  member: Member,
  reason: string,
  isStranger: Judge = () => false,
): Promise<void> {
  const { expiresAt } = member;
  const dead = await isDead(http, member, isStranger);
  const heartbeatMeanwhile = member.expiresAt !== expiresAt;
  if (dead && !heartbeatMeanwhile) {
    directory.withdraw(member, "unhealthy", reason);
  }
}

/** Withdraws the agents of this machine that an earlier registry stored as healthy, and that have ended since. */
export async function checkRestoredAgents(
  parts: Parts & Pick<RegistryParts, "cluster">,
  signal: AbortSignal,
): Promise<void> {
  const { directory, cluster } = parts;
  const here = thisMachine();
  const suspects: Member[] = [];
  for (const member of [...directory.members.values()].filter(({ healthy }) => healthy)) {
    const { runsOn, registration } = member.record;
    const ranHere = runsOn?.hostname === here.hostname;
    if (ranHere && runsOn.boot !== here.boot) {
      directory.withdraw(member, "unhealthy", "its machine has been restarted");
      continue;
    }
    // To another replica, loopback may be another machine.
    const mayRunHere = !cluster && (runsOn || isOurRuntime(member.record)) && isThisMachine(registration.http_host);
    // Without a port there is nothing to ask. Our runtime keeps its wiring, and is back as soon as it can connect.
    const canBeChecked = servesHttp(member.record) || (ranHere && isOurRuntime(member.record));
    if ((ranHere || mayRunHere) && canBeChecked) {
      suspects.push(member);
    }
  }

  const checkInTurn = async (): Promise<void> => {
    for (let member = suspects.pop(); member && !signal.aborted; member = suspects.pop()) {
      await withdrawIfDead(parts, member, "it did not answer when the registry started", isFromAnotherProgram);
    }
  };
  await Promise.all(Array.from({ length: PROBES_AT_ONCE }, checkInTurn));
}

function isOurRuntime({ registration }: AgentRecord): boolean {
  return registration.heartbeat_interval !== undefined;
}

/** A refused or broken connection is proof, and so is a stranger's answer. A slow agent is left to its heartbeats. */
async function isDead(http: HttpClient, { endpoint, record }: Member, isStranger: Judge): Promise<boolean> {
  if (!servesHttp(record)) {
    return true;
  }
  try {
    const answer = await http.request(peerAt(endpoint, record.identity), { method: "GET", path: "/livez" }, PROBE);
    return isStranger(answer, record);
  } catch (error) {
    return !(error instanceof Error && error.cause instanceof TimeoutError);
  }
}

function isFromAnotherProgram({ status, text }: HttpResponse, { registration, identity }: AgentRecord): boolean {
  const body = tryParseJson(text);
  if (isObject(body) && body.alive === true) {
    return body.agent_id !== undefined && body.agent_id !== registration.agent_id;
  }
  // A web app need not serve the probe, and a certificate has shown who answers.
  const mustServeProbe = registration.agent_type === "mcp_agent" && !identity;
  return mustServeProbe && !INCONCLUSIVE.includes(status);
}
