/** Who holds a certificate. Only `entity` is vouched for by us; the rest is that entity's word, and counts within it. */
export interface Identity {
  /** The owner of the CA that verified the chain. */
  entity: string;
  /** The certificate's SPIFFE ID, or else its common name. */
  id: string;
  /** The short form that access rules use. */
  name: string;
}

/** A CA that a mesh trusts, or several of one owner. */
export interface EntityBundle {
  name: string;
  pem: string;
}

/** What a registry on TLS tells its agents along with their wiring. */
export interface TrustUpdate {
  entities: EntityBundle[];
  /** The only peer that may speak for the callers of its proxy. */
  registry: Identity;
  /** When this changes, the agent gets itself a new certificate. */
  rotation: number;
}

export function sameIdentity(a: Pick<Identity, "entity" | "id">, b: Pick<Identity, "entity" | "id">): boolean {
  return a.entity === b.entity && a.id === b.id;
}

export const ACCESS_RULE = /^((\*|[a-z0-9-]+)\/)?(\*|[^/*\s]+)$/;

/** A rule is `name` within our own entity, or `entity/name`. Either part may be `*`. */
export function isAllowed(
  rules: readonly string[],
  caller: Pick<Identity, "entity" | "name">,
  ownEntity: string,
): boolean {
  return rules.some((rule) => {
    const [entity, name] = rule.includes("/") ? rule.split("/") : [ownEntity, rule];
    return (entity === "*" || entity === caller.entity) && (name === "*" || name === caller.name);
  });
}
