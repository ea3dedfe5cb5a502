import type { X509Certificate } from "node:crypto";
import { messageOf } from "../protocol/errors.js";
import { trustDomainOf } from "../protocol/identity.js";
import { toLabel } from "../protocol/names.js";
import { parseCertificates, spiffeIdOf } from "./certificates.js";
import type { FederatedBundles } from "./sources/source.js";

interface NamedCa {
  entity: string;
  certificate: X509Certificate;
}

interface Federation {
  /** The CAs to trust, each for its own trust domain alone. */
  authorities: (NamedCa & { trustDomain: string })[];
  /** Why the others are left out. */
  problems: string[];
}

/** Makes an entity of each federated trust domain, beside the entities of the `known` CAs. */
export function readFederation(
  bundles: FederatedBundles,
  known: readonly NamedCa[],
  ownEntity: string | undefined,
): Federation {
  const authorities: Federation["authorities"] = [];
  const problems = new Set<string>();
  const partners = known.filter(({ entity }) => entity !== ownEntity);

  for (const [trustDomain, der] of bundles) {
    const leaveOut = (why: string): void => {
      problems.add(`The federated trust domain ${trustDomain} is not trusted: ${why}`);
    };
    let certificates: X509Certificate[];
    try {
      certificates = parseCertificates(der, "its bundle");
    } catch (error) {
      leaveOut(messageOf(error));
      continue;
    }

    const name = toLabel(trustDomain);
    const taken = name === ownEntity || isNameShared(trustDomain, bundles, partners);
    for (const certificate of certificates) {
      // A CA that has a name already keeps it. That goes for this CA alone, since a bundle may hold a copy of anyone's.
      const twin = partners.find((partner) => partner.certificate.publicKey.equals(certificate.publicKey));
      if (twin || !taken) {
        authorities.push({ entity: twin?.entity ?? name, certificate, trustDomain });
      } else {
        leaveOut(`another entity is also named "${name}".`);
      }
    }
  }
  return { authorities, problems: [...problems] };
}

/** `a.org` and `a-org` make the same name, and a name that stood for two entities would let one pass for the other. */
function isNameShared(trustDomain: string, bundles: FederatedBundles, partners: readonly NamedCa[]): boolean {
  const name = toLabel(trustDomain);
  const otherDomains = [...bundles.keys()].filter((domain) => domain !== trustDomain);
  const otherOwners = partners.filter(({ certificate }) => trustDomainOf(spiffeIdOf(certificate)) !== trustDomain);
  return otherDomains.some((domain) => toLabel(domain) === name) || otherOwners.some(({ entity }) => entity === name);
}
