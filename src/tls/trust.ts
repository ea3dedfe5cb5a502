import { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate } from "node:tls";
import { type EntityBundle, type Identity, trustDomainOf } from "../protocol/identity.js";
import { toLabel } from "../protocol/names.js";
import { entityOf, machineOf, parseCertificates, spiffeIdOf, subjectField } from "./certificates.js";
import { readFederation } from "./federation.js";
import type { FederatedBundles } from "./sources/source.js";

export interface Anchor {
  entity: string;
  certificate: X509Certificate;
  /** It comes from this process's own settings, not from the registry. */
  configured: boolean;
  /** Set for a federated CA, which vouches only for SPIFFE IDs of this trust domain. */
  trustDomain?: string;
}

const MAX_CHAIN_LENGTH = 8;
/** OpenSSL's trust settings, in DER: serverAuth and clientAuth. */
const TRUSTED_FOR_TLS = Buffer.from("3016301406082b0601050507030106082b06010505070302", "hex");

/** The CAs that a process trusts, each with the entity that it speaks for. */
export class Trust {
  readonly anchors: readonly Anchor[];
  /** Why federated trust domains are left out. */
  readonly problems: readonly string[];

  /** A configured CA that is also registered goes by its registered name, as it does everywhere else in the mesh. */
  constructor(
    configured: readonly X509Certificate[],
    registered: readonly EntityBundle[],
    federated: FederatedBundles = new Map(),
    ownChain: readonly X509Certificate[] = [],
  ) {
    const named = registered.flatMap(({ name, pem }) =>
      parseCertificates(pem, `the CA of ${name}`).map((certificate) => ({
        entity: name,
        certificate,
        configured: false,
      })),
    );
    const own = configured.map((certificate) => {
      const twin = named.find((anchor) => anchor.certificate.publicKey.equals(certificate.publicKey));
      return { entity: twin?.entity ?? entityOf(certificate), certificate, configured: true };
    });
    const known = [...own, ...named];
    const { authorities, problems } = readFederation(federated, known, findAnchor(known, ownChain)?.entity);
    this.anchors = [...known, ...authorities.map((authority) => ({ ...authority, configured: false }))];
    this.problems = problems;
  }

  get pem(): string {
    return this.anchors.map(({ certificate }) => asTrustedPem(certificate)).join("");
  }

  has(entity: string): boolean {
    return this.anchors.some((anchor) => anchor.entity === entity);
  }

  /** The CA that vouches for a chain. A federated trust domain's CAs vouch for its IDs alone, and no others do. */
  anchorOf(chain: readonly X509Certificate[]): Anchor | undefined {
    const [leaf] = chain;
    const federated = this.#federatedAnchors(leaf && trustDomainOf(spiffeIdOf(leaf)));
    const candidates = federated.length > 0 ? federated : this.anchors.filter(({ trustDomain }) => !trustDomain);
    return findAnchor(candidates, chain);
  }

  /** The CA that signed a chain, whether or not it may vouch for it. */
  signerOf(chain: readonly X509Certificate[]): Anchor | undefined {
    return findAnchor(this.anchors, chain);
  }

  /** Whether a trust domain other than ours is this entity's: by federation, or else by the entity's name. */
  isOwner(entity: string, trustDomain: string): boolean {
    const federated = this.#federatedAnchors(trustDomain);
    if (federated.length > 0) {
      return federated.some((anchor) => anchor.entity === entity);
    }
    return entity === toLabel(trustDomain);
  }

  #federatedAnchors(trustDomain: string | undefined): Anchor[] {
    return trustDomain ? this.anchors.filter((anchor) => anchor.trustDomain === trustDomain) : [];
  }
}

/**
 * The CA that a chain leads to, by its signatures. OpenSSL has checked dates and constraints by now, but it does
 * not say which CA it arrived at, and the chain that Node reports is put together by names, which anyone can copy.
 */
function findAnchor(anchors: readonly Anchor[], [leaf, ...rest]: readonly X509Certificate[]): Anchor | undefined {
  let current = leaf;
  for (let depth = 0; current && depth < MAX_CHAIN_LENGTH; depth++) {
    const issued = current;
    const signed = (issuer: X509Certificate): boolean =>
      issuer.ca && Boolean(issued.checkIssued(issuer)) && issued.verify(issuer.publicKey);
    const anchor = anchors.find(({ certificate }) => signed(certificate));
    if (anchor) {
      return anchor;
    }
    current = rest.find((issuer) => issuer !== issued && signed(issuer));
  }
  return undefined;
}

/**
 * A partner may register an intermediate, to be trusted without the root above it. OpenSSL ends a chain at one only if
 * it is marked as trusted, since Node's servers do not pass `allowPartialTrustChain` on.
 */
function asTrustedPem(certificate: X509Certificate): string {
  const lines = Buffer.concat([certificate.raw, TRUSTED_FOR_TLS])
    .toString("base64")
    .replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----\n`;
}

export function identityOf(leaf: X509Certificate, entity: string): Identity {
  const spiffeId = spiffeIdOf(leaf);
  const commonName = subjectField(leaf, "CN") ?? "";
  // A common name must not pass for a SPIFFE ID, which a CA may hand out under stricter rules.
  const plainId = trustDomainOf(commonName) ? `CN=${commonName}` : commonName;
  const machine = machineOf(leaf);
  // Vault's common names are <agent>.<trust domain>.
  return {
    entity,
    id: spiffeId ?? plainId,
    name: (spiffeId ? spiffeId.split("/").at(-1) : commonName.split(".")[0]) ?? "",
    ...(machine && { machine }),
  };
}

/** What a peer presented, leaf first. Empty if it presented nothing. */
export function chainOf(peer: Partial<DetailedPeerCertificate> | null): X509Certificate[] {
  const chain: X509Certificate[] = [];
  for (
    let link = peer;
    link?.raw && chain.length < MAX_CHAIN_LENGTH;
    link = link.issuerCertificate === link ? null : (link.issuerCertificate ?? null)
  ) {
    chain.push(new X509Certificate(link.raw));
  }
  return chain;
}
