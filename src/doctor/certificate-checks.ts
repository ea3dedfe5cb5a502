import type { X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { validityProblem } from "../net/validity.js";
import { readBytes } from "../system/files.js";
import { caFileIn, readCaState } from "../tls/ca-folder.js";
import { expiryOf, parseCertificates, subjectOf } from "../tls/certificates.js";
import { entitiesFolder, tlsFolder } from "../tls/config.js";
import { readEntities } from "../tls/entities.js";
import type { Check, CheckContext } from "./check.js";

const WARNING_MS = 30 * 86_400_000;

const withoutTls = ({ tls }: CheckContext): string | false => !tls && "TLS is off";

export const CERTIFICATE_CHECKS: Check[] = [
  {
    id: "certificates",
    title: "The certificates are usable",
    fatal: true,
    skip: withoutTls,
    remedy:
      "Correct the MCP_MESH_TLS_* settings, or replace the certificate. Check this machine's clock too. A machine that was revoked needs a new invite.",
    async problems(context) {
      // Connecting gets a certificate from the provider, and checks its dates and its key.
      await context.connect();
      const authorities = ownCertificates(context).filter(({ ca }) => ca);
      // A bundle may still hold an old CA beside its successor.
      if (authorities.some((authority) => !validityProblem(authority))) {
        return [];
      }
      return authorities.map((authority) => `The CA "${subjectOf(authority)}" ${validityProblem(authority)}.`);
    },
  },
  {
    id: "expiry",
    title: "No certificate is about to expire",
    fatal: false,
    after: "certificates",
    skip: withoutTls,
    remedy: "Renew it. For the CA of --tls-auto, run `meshctl entity rotate --ca`.",
    problems(context) {
      const partners = readEntities(entitiesFolder(context.env), []).entities.flatMap(
        ({ certificates }) => certificates,
      );
      return [...ownCertificates(context), ...partners]
        .filter(expiresSoon)
        .map((certificate) => `"${subjectOf(certificate)}" is valid only until ${certificate.validTo}.`);
    },
  },
  {
    id: "rotation",
    title: "No replacement of the CA is unfinished",
    fatal: false,
    after: "certificates",
    skip: ({ tls }) => tls?.source.provider !== "local" && "this machine has no CA",
    remedy: "Run `meshctl entity rotate --ca` again.",
    problems({ env }) {
      const isUnfinished = readCaState(tlsFolder(env)).authorities.length > 1;
      return isUnfinished ? ["The old CA is still trusted beside the new one."] : [];
    },
  },
  {
    id: "entities",
    title: "Every registered entity is trusted",
    fatal: false,
    after: "certificates",
    skip: withoutTls,
    remedy: "Replace its CA with `meshctl entity register --force`, or remove it with `meshctl entity revoke`.",
    problems(context) {
      const authorities = ownCertificates(context).filter(({ ca }) => ca);
      return readEntities(entitiesFolder(context.env), authorities).problems;
    },
  },
];

/** Those on disk. Vault's and SPIRE's are renewed without anyone's help. */
function ownCertificates({ tls }: CheckContext): X509Certificate[] {
  const source = tls?.source;
  const paths = [
    tls?.caFile,
    source?.provider === "file" && source.cert,
    (source?.provider === "local" || source?.provider === "join") && caFileIn(source.folder),
  ];
  return paths.flatMap((path) => (path && existsSync(path) ? parseCertificates(readBytes(path), path) : []));
}

/** A short-lived leaf is renewed by something else, so it counts only once that is overdue. */
function expiresSoon(certificate: X509Certificate): boolean {
  const lifetime = expiryOf(certificate) - Date.parse(certificate.validFrom);
  return expiryOf(certificate) - Date.now() < (certificate.ca ? WARNING_MS : Math.min(WARNING_MS, lifetime / 5));
}
