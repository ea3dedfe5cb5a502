import type { EntityListing, EntitySummary } from "../protocol/partners.js";
import { table } from "./table.js";

export function entitiesView({ entities, own }: EntityListing): string {
  const row = (entity: EntitySummary, offers: string): (string | number)[] => [
    entity.name,
    entity.subject,
    entity.expires,
    entity.agents ?? "-",
    offers,
  ];
  const rows = entities.map((entity) => row(entity, offersOf(entity)));
  if (own) {
    rows.unshift(row(own, "anything (our own entity)"));
  }
  return rows.length > 0
    ? table(["NAME", "SUBJECT", "EXPIRES", "AGENTS", "MAY OFFER"], rows)
    : "No entities are registered";
}

export function offersOf({ restricted, may_offer }: EntitySummary): string {
  if (!restricted) {
    return "anything, also in place of our own";
  }
  return may_offer?.join(",") ?? "what we do not";
}

/** What `entity register` has done, and what is left for the partner to do. */
export function registeredView(
  entity: EntitySummary,
  own: EntitySummary | undefined,
  registryUrl: string,
  caFile: string | undefined,
): string[] {
  const { name, subject, expires, fingerprints } = entity;
  return [
    `Registered ${name}: ${subject}, valid until ${expires}`,
    ...fingerprints.map((fingerprint) => `SHA-256 fingerprint: ${fingerprint}`),
    `It may offer: ${offersOf(entity)}`,
    "",
    `Check the fingerprint with ${name}, and send them the certificate of our CA${own ? ` (${own.subject})` : ""}. Their agents need:`,
    `  MCP_MESH_REGISTRY_URL=${registryUrl}, or the address by which they reach it`,
    `  MCP_MESH_TLS_CA=${caFile ? `a copy of ${caFile}` : "the file of our CA"}`,
    "  MCP_MESH_TLS_CERT and MCP_MESH_TLS_KEY=a certificate from their CA, and its key",
  ];
}
