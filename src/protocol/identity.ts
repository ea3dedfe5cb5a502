/** Who holds a certificate. We verify `entity`. That entity's CA chose the rest, so it is unique only within the entity. */
export interface Identity {
  /** The owner of the CA that verified the chain. */
  entity: string;
  /** The certificate's SPIFFE ID, or else its common name. */
  id: string;
  /** The short form that access rules use. */
  name: string;
  /** The id of the joined machine, or of the reusable invite, that the registry issued the certificate to. */
  machine?: string | undefined;
}

/** A CA that a mesh trusts, or several of one owner. */
export interface EntityBundle {
  name: string;
  pem: string;
}

/** What a registry on TLS tells its agents about certificates. */
export interface TrustUpdate {
  entities: EntityBundle[];
  /** The names of the partners that are restricted. */
  restricted?: readonly string[];
  /** The ids of the machines and invites whose certificates no longer count. */
  revoked?: readonly string[];
  /** The fingerprints of the registry's own CAs, the one that issues first. */
  authorities?: readonly string[];
  /** The only peer that may speak for the callers of its proxy. */
  registry: Identity;
  /** When this changes, the agent gets itself a new certificate. */
  rotation: number;
}

export function sameIdentity(a: Pick<Identity, "entity" | "id">, b: Pick<Identity, "entity" | "id">): boolean {
  return a.entity === b.entity && a.id === b.id;
}

/** An identity as a header's value. */
export function encodeIdentity(identity: Identity | undefined): string {
  const { entity = "", name = "", id = "" } = identity ?? {};
  return new URLSearchParams({ entity, name, id }).toString();
}

/** A part that is missing is empty. Without an id, only the rules that go by name can match. */
export function decodeIdentity(header: string | string[]): Identity {
  const { entity = "", name = "", id = "" } = Object.fromEntries(new URLSearchParams(String(header)));
  return { entity, name, id };
}

/** Undefined for anything but a SPIFFE ID. */
export function trustDomainOf(id: string | undefined): string | undefined {
  return /^spiffe:\/\/([^/]+)/.exec(id ?? "")?.[1];
}

/** A rule that goes by a caller's entity and short name. */
const ACCESS_RULE = /^((\*|[a-z0-9-]+)\/)?(\*|[^/*\s]+)$/;
const SPIFFE_ID = /^spiffe:\/\/[a-z0-9._-]+(\/[\w.-]+)+$/;
/** What an `allow` list may hold. */
export const ALLOW_RULE = new RegExp(`${ACCESS_RULE.source}|${SPIFFE_ID.source}`);
export const EXPECTED_ALLOW_RULE = 'expected "name", "entity/name", "entity/*" or a whole SPIFFE ID';

export function isSpiffeRule(rule: string): boolean {
  return rule.startsWith("spiffe://");
}

/**
 * A rule is `name` within our own entity, or `entity/name`, where either part may be `*`. It may also be a whole
 * SPIFFE ID. Give the caller's `spiffeId` only if its entity owns that trust domain, since a CA can write any ID.
 */
export function isAllowed(
  rules: readonly string[],
  caller: Pick<Identity, "entity" | "name"> & { spiffeId?: string | undefined },
  ownEntity: string,
): boolean {
  return rules.some((rule) => {
    if (isSpiffeRule(rule)) {
      return rule === caller.spiffeId;
    }
    const qualified = rule.includes("/") ? rule : `${ownEntity}/${rule}`;
    const [entity, name] = qualified.split("/");
    return (entity === "*" || entity === caller.entity) && (name === "*" || name === caller.name);
  });
}
