import { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate } from "node:tls";
import type { EntityBundle, Identity } from "../protocol/identity.js";
import { entityOf, parseCertificates, spiffeIdOf, subjectField } from "./certificates.js";

export interface Anchor {
  entity: string;
  certificate: X509Certificate;
  /** It comes from this process's own settings, not from the registry. */
  configured: boolean;
}

const MAX_CHAIN_LENGTH = 8;
/** OpenSSL's trust settings, in DER: serverAuth and clientAuth. */
const TRUSTED_FOR_TLS = Buffer.from("3016301406082b0601050507030106082b06010505070302", "hex");

/** The CAs that a process trusts, each with the entity that it speaks for. */
export class Trust {
  readonly anchors: readonly Anchor[];

  /** A configured CA that is also registered goes by its registered name, as it does everywhere else in the mesh. */
  constructor(configured: readonly X509Certificate[], registered: readonly EntityBundle[]) {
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
    this.anchors = [...own, ...named];
  }

  get pem(): string {
    return this.anchors.map(({ certificate }) => asTrustedPem(certificate)).join("");
  }

  has(entity: string): boolean {
    return this.anchors.some((anchor) => anchor.entity === entity);
  }

  /**
   * The CA that a chain leads to, by its signatures. OpenSSL has checked dates and constraints by now, but it does
   * not say which CA it arrived at, and the chain that Node reports is put together by names, which anyone can copy.
   */
  anchorOf([leaf, ...rest]: readonly X509Certificate[]): Anchor | undefined {
    let current = leaf;
    for (let depth = 0; current && depth < MAX_CHAIN_LENGTH; depth++) {
      const issued = current;
      const signed = (issuer: X509Certificate): boolean =>
        issuer.ca && Boolean(issued.checkIssued(issuer)) && issued.verify(issuer.publicKey);
      const anchor = this.anchors.find(({ certificate }) => signed(certificate));
      if (anchor) return anchor;
      current = rest.find((issuer) => issuer !== issued && signed(issuer));
    }
    return undefined;
  }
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
  // Vault's common names are <agent>.<trust domain>.
  return {
    entity,
    id: spiffeId ?? commonName,
    name: (spiffeId ? spiffeId.split("/").at(-1) : commonName.split(".")[0]) ?? "",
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
