import { hash, randomBytes, timingSafeEqual } from "node:crypto";
import { MeshError } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import { type InviteRequest, type JoinRequest, parseToken } from "../../protocol/machines.js";
import { didYouMean } from "../../protocol/suggest.js";
import { type Invite, isExpired, isRevoked, type LedgerEntry, type Machine } from "../../tls/machines/ledger.js";
import { LONG_LIFETIME_MS } from "../../tls/sources/source.js";

// The rules for invites and machines. Each function changes `entries` in place, or throws a MeshError that says why not.

const INVITE_LIFETIME_MS = 15 * 60_000;
/** For this long, whoever comes too late is told that the invite has expired. */
const EXPIRED_KEPT_MS = 86_400_000;

export const refusal = (message: string): MeshError => new MeshError(message, { code: "ACCESS_DENIED" });

export function addInvite(entries: LedgerEntry[], request: InviteRequest): { invite: Invite; token: string } {
  const { name, reusable, ttl_seconds, agents } = request;
  dropObsolete(entries);
  if (entries.length >= LIMITS.machines) {
    throw new MeshError(`The mesh has ${LIMITS.machines} machines and invites, which is the limit.`, {
      code: "INVALID_INPUT",
    });
  }
  const id = newId();
  const secret = randomBytes(24).toString("hex");
  const defaultLifetimeMs = reusable ? undefined : INVITE_LIFETIME_MS;
  const lifetimeMs = ttl_seconds === undefined ? defaultLifetimeMs : ttl_seconds * 1000;
  const invite: Invite = {
    kind: reusable ? "reusable-invite" : "invite",
    id,
    name: name === undefined ? freeName(entries, `invite-${id.slice(0, 4)}`) : checkIsFree(entries, name),
    createdAt: Date.now(),
    expiresAt: lifetimeMs === undefined ? undefined : Date.now() + lifetimeMs,
    secretHash: hash("sha256", secret),
    agents,
    namesMachine: !reusable && name !== undefined ? true : undefined,
  };
  entries.push(invite);
  return { invite, token: `${id}.${secret}` };
}

/** The invite that a token belongs to, if that can still be used. */
export function inviteFor(entries: readonly LedgerEntry[], token: string): Invite {
  const { id, secret } = parseToken(token, "The token");
  const invite = entries.find((entry): entry is Invite => entry.kind !== "machine" && entry.id === id);
  if (!invite || !isSameText(invite.secretHash, hash("sha256", secret))) {
    throw refusal("The token is not known, or has been used. Get a new one with `meshctl invite`.");
  }
  if (isRevoked(invite)) {
    throw refusal(`The invite ${invite.name} has been revoked.`);
  }
  if (isExpired(invite)) {
    throw refusal(`The invite ${invite.name} has expired. Get a new one with \`meshctl invite\`.`);
  }
  return invite;
}

export function addMachine(entries: LedgerEntry[], { token, public_key, name, hostname }: JoinRequest): Machine {
  // A request that is repeated at another replica must not find its own token spent.
  const { id: inviteId } = parseToken(token, "The token");
  const joined = entries.find(
    (entry): entry is Machine =>
      entry.kind === "machine" && entry.publicKey === public_key && entry.invite === inviteId,
  );
  if (joined && !isRevoked(joined)) {
    return joined;
  }

  const invite = inviteFor(entries, token);
  if (invite.kind === "invite") {
    entries.splice(entries.indexOf(invite), 1);
  } else if (entries.length >= LIMITS.machines) {
    throw refusal(`The mesh has ${LIMITS.machines} machines and invites, which is the limit.`);
  }
  const given = invite.namesMachine ? invite.name : name;
  const machine: Machine = {
    kind: "machine",
    id: newId(),
    name: given === undefined ? freeName(entries, hostname) : checkIsFree(entries, given),
    createdAt: Date.now(),
    publicKey: public_key,
    invite: invite.id,
    agents: invite.agents,
  };
  entries.push(machine);
  return machine;
}

/** Revokes a machine or an invite. Gives it, and the machines that joined with that invite, which go with it. */
export function revoke(entries: LedgerEntry[], name: string): LedgerEntry[] {
  const active = entries.filter((entry) => !isRevoked(entry));
  const named = active.findLast((entry) => entry.name === name);
  if (!named) {
    const wasRevoked = entries.some((entry) => entry.name === name);
    const advice =
      didYouMean(
        name,
        active.map((entry) => entry.name),
      ) ?? "`meshctl machine list` shows them.";
    const message = wasRevoked
      ? `${name} has been revoked already.`
      : `No machine or invite is named "${name}". ${advice}`;
    throw new MeshError(message, { code: "NOT_FOUND" });
  }
  const revoked = [named, ...active.filter((entry) => entry.kind === "machine" && entry.invite === named.id)];
  for (const entry of revoked) {
    entry.revokedAt = Date.now();
  }
  return revoked;
}

/** A revoked entry stays until the last certificate that it can have been given has expired. */
function dropObsolete(entries: LedgerEntry[]): void {
  const now = Date.now();
  const isObsolete = (entry: LedgerEntry): boolean => {
    if (entry.kind === "invite") {
      return isRevoked(entry) || isExpired(entry, now - EXPIRED_KEPT_MS);
    }
    return entry.revokedAt !== undefined && entry.revokedAt + LONG_LIFETIME_MS < now;
  };
  const kept = entries.filter((entry) => !isObsolete(entry));
  entries.splice(0, entries.length, ...kept);
}

function isTaken(entries: readonly LedgerEntry[], name: string): boolean {
  const hasLapsed = (entry: LedgerEntry): boolean => isRevoked(entry) || (entry.kind === "invite" && isExpired(entry));
  return entries.some((entry) => entry.name === name && !hasLapsed(entry));
}

function checkIsFree(entries: readonly LedgerEntry[], name: string): string {
  if (isTaken(entries, name)) {
    throw new MeshError(
      `A machine or an invite is named "${name}" already. Choose another --name, or revoke that one.`,
      {
        code: "EXISTS",
      },
    );
  }
  return name;
}

function freeName(entries: readonly LedgerEntry[], wanted: string): string {
  let name = wanted;
  for (let number = 2; isTaken(entries, name); number++) {
    name = `${wanted}-${number}`;
  }
  return name;
}

const newId = (): string => randomBytes(8).toString("hex");

function isSameText(a: string, b: string): boolean {
  return timingSafeEqual(hash("sha256", a, "buffer"), hash("sha256", b, "buffer"));
}
