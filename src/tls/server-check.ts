import { checkServerIdentity, type PeerCertificate } from "node:tls";
import type { Peer } from "../net/client.js";
import { wrongPeer } from "../net/tls-failure.js";
import { type Identity, sameIdentity, trustDomainOf } from "../protocol/identity.js";
import type { TlsConfig } from "./config.js";
import { isRegistryId } from "./sources/source.js";
import type { Anchor } from "./trust.js";

/** A server whose certificate is trusted. */
interface Server {
  /** The name or address that was dialled. */
  host: string;
  certificate: PeerCertificate;
  identity: Identity;
  anchor: Anchor | undefined;
}

const MEMBER_ID = /^spiffe:\/\/[^/]+\/(agent|cli)\/[^/]+$/;

/** Gives an error unless the server is the one that was expected. */
export function checkServer(server: Server, expect: Peer["expect"], config: TlsConfig): Error | undefined {
  const { host, certificate, identity } = server;
  if (expect === "registry") {
    return checkRegistry(server, config);
  }
  if (expect?.id !== undefined) {
    const isExpected = sameIdentity(identity, { entity: expect.entity, id: expect.id });
    return isExpected ? undefined : impostor(identity, `${expect.entity}'s ${expect.id}`);
  }
  if (expect && identity.entity !== expect.entity) {
    return impostor(identity, `one of ${expect.entity}`);
  }
  // SPIRE's certificates name no host. Only the registry's word or its SPIFFE ID can pin those down.
  const isHostless = config.source.provider === "spire" && trustDomainOf(identity.id) !== undefined;
  return isHostless ? undefined : checkServerIdentity(host, certificate);
}

/** A partner cannot stand in for the registry, and neither can an agent or a command of our own. */
function checkRegistry(
  { host, certificate, identity, anchor }: Server,
  { registryId, source }: TlsConfig,
): Error | undefined {
  const refusal = impostor(identity, "the registry");
  if (registryId) {
    // A federated CA vouches only for its own domain, so it counts only for an agent that was told to join a mesh there.
    const isVouchedFor = anchor?.configured || anchor?.trustDomain;
    return identity.id === registryId && isVouchedFor ? undefined : refusal;
  }
  if (!anchor?.configured) {
    const outdated =
      "its certificate is from a CA that is not in our own settings, such as MCP_MESH_TLS_CA. If that mesh has replaced its CA, get the new one";
    return isRegistryId(identity.id) ? wrongPeer(outdated) : refusal;
  }
  // Its ID settles it, by whatever name or address it is reached.
  if (source.provider === "join") {
    return isRegistryId(identity.id) ? undefined : refusal;
  }
  const isMember = MEMBER_ID.test(identity.id) && source.provider !== "spire";
  return isMember ? refusal : checkServerIdentity(host, certificate);
}

function impostor({ entity, name }: Identity, expected: string): Error {
  return wrongPeer(`its certificate is that of ${entity}/${name}, not ${expected}`);
}
