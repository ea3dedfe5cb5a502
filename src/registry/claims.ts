import type { Identity } from "../protocol/identity.js";
import type { Registration } from "../protocol/registration.js";
import type { Member } from "./directory/member.js";
import type { Security } from "./security.js";

// Who may use an agent's id and name on a mesh with TLS.

/** Why a caller may not act as this agent; undefined if it may. */
export function ownerDenial(
  { directory }: Security,
  caller: Identity | undefined,
  agentId: string,
): string | undefined {
  const known = directory.members.get(agentId);
  if (known && known.entity !== caller?.entity) {
    return `The agent ${agentId} belongs to another entity.`;
  }
  if (known?.healthy && caller?.machine && known.record.identity?.machine !== caller.machine) {
    return `The agent ${agentId} runs on another machine.`;
  }
  return undefined;
}

/**
 * Decides whether a caller may register under this id and name, and says why not. Commands find an agent by either,
 * so a partner may have neither an id nor a name of our own agents. If it was first to take one, it loses it now.
 */
export function claim(
  security: Security,
  caller: Identity | undefined,
  registration: Registration,
): string | undefined {
  const { directory, machines } = security;
  const { agent_id, name } = registration;
  const known = directory.members.get(agent_id);
  // Looking through every agent at each heartbeat would slow a large mesh.
  const isNewClaim = known?.name !== name || known.entity !== caller?.entity;

  if (!security.isOwn(caller)) {
    const taken = isNewClaim ? nameTakenBy(rivalsOf(security, registration, false), registration) : undefined;
    return (
      ownerDenial(security, caller, agent_id) ?? (taken && `The name ${taken} belongs to an agent of another entity.`)
    );
  }

  const limit = caller?.machine && machines?.denial(caller.machine, registration);
  if (limit) {
    return limit;
  }
  if (isNewClaim && directory.partners.anyRestricted) {
    evictRestricted(security, rivalsOf(security, registration, true));
  }
  return ownerDenial(security, caller, agent_id);
}

/** The agents on the other side, ours or the partners', that go by this registration's id or name. */
function rivalsOf(security: Security, { agent_id, name }: Registration, isOurs: boolean): Member[] {
  const wanted = [agent_id, name];
  return [...security.directory.members.values()].filter(
    (member) =>
      (wanted.includes(member.id) || wanted.includes(member.name)) && security.isOwn(member.record.identity) !== isOurs,
  );
}

function nameTakenBy(rivals: readonly Member[], { agent_id, name }: Registration): string | undefined {
  return [name, agent_id].find((wanted) => rivals.some((rival) => rival.id === wanted || rival.name === wanted));
}

function evictRestricted({ directory }: Security, rivals: readonly Member[]): void {
  for (const rival of rivals.filter(({ entity }) => directory.partners.isRestricted(entity))) {
    directory.withdraw(rival, "unhealthy", "an agent of the mesh's own entity has taken its name");
    directory.forget(rival);
  }
}
