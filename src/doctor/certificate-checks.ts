import type { X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { validityProblem } from "../net/validity.js";
import { readBytes } from "../system/files.js";
import { expiryOf, parseCertificates, subjectOf } from "../tls/certificates.js";
import { entitiesFolder } from "../tls/config.js";
import { readEntities } from "../tls/entities.js";
import type { Check, Scene } from "./check.js";

const WARNING_MS = 30 * 86_400_000;

const withoutTls = ({ tls }: Scene): string | false => !tls && "TLS is off";

export const CERTIFICATE_CHECKS: Check[] = [
  {
    id: "certificates",
    title: "The certificates are usable",
    fatal: true,
    skip: withoutTls,
    remedy: "Correct the MCP_MESH_TLS_* settings, or replace the certificate. Check this machine's clock too.",
    async problems(scene) {
      // Connecting gets a certificate from the provider, and checks its dates and its key.
      await scene.connect();
      const authorities = ownCertificates(scene).filter(({ ca }) => ca);
      // A bundle may still hold an old CA beside its successor.
      if (authorities.some((authority) => !validityProblem(authority))) return [];
      return authorities.map((authority) => `The CA "${subjectOf(authority)}" ${validityProblem(authority)}.`);
    },
  },
  {
    id: "expiry",
    title: "No certificate is about to expire",
    fatal: false,
    after: "certificates",
    skip: withoutTls,
    remedy: "Renew it. For the CA of --tls-auto, stop the mesh and move ca.pem and ca-key.pem away.",
    problems(scene) {
      const partners = readEntities(entitiesFolder(scene.env), []).entities.flatMap(({ certificates }) => certificates);
      return [...ownCertificates(scene), ...partners]
        .filter(expiresSoon)
        .map((certificate) => `"${subjectOf(certificate)}" is valid only until ${certificate.validTo}.`);
    },
  },
  {
    id: "entities",
    title: "Every registered entity is trusted",
    fatal: false,
    after: "certificates",
    skip: withoutTls,
    remedy: "Replace its CA with `meshctl entity register --force`, or remove it with `meshctl entity revoke`.",
    problems(scene) {
      const authorities = ownCertificates(scene).filter(({ ca }) => ca);
      return readEntities(entitiesFolder(scene.env), authorities).problems;
    },
  },
];

/** Those on disk. Vault's and SPIRE's are renewed without anyone's help. */
function ownCertificates({ tls }: Scene): X509Certificate[] {
  const source = tls?.source;
  const paths = [
    tls?.caFile,
    source?.provider === "file" && source.cert,
    source?.provider === "local" && join(source.folder, "ca.pem"),
  ];
  return paths.flatMap((path) => (path && existsSync(path) ? parseCertificates(readBytes(path), path) : []));
}

/** A short-lived leaf is renewed by something else, so it counts only once that is overdue. */
function expiresSoon(certificate: X509Certificate): boolean {
  const lifetime = expiryOf(certificate) - Date.parse(certificate.validFrom);
  return expiryOf(certificate) - Date.now() < (certificate.ca ? WARNING_MS : Math.min(WARNING_MS, lifetime / 5));
}
