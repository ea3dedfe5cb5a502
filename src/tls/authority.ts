import {
  createHash,
  createPrivateKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  sign,
  X509Certificate,
} from "node:crypto";
import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import forge from "node-forge";
import { validityProblem } from "../net/validity.js";
import { MeshError } from "../protocol/errors.js";
import { readBytes, replaceFile } from "../system/files.js";
import { withLock } from "../system/locks.js";
import { expiryOf, parseCertificates } from "./certificates.js";

// The mini-CA behind --tls-auto. forge lays the certificates out. Node makes the keys and signs, because forge knows
// only RSA, and a P-256 key takes a millisecond to make where an RSA key takes a hundred and fifty.

const { asn1, pki } = forge;

export interface Authority {
  certificate: X509Certificate;
  key: KeyObject;
}

export interface LeafRequest {
  commonName: string;
  spiffeId: string;
  hosts: readonly string[];
  lifetimeMs: number;
  /** Random unless given. */
  serial?: Buffer;
}

/** MCP Mesh's name for the entity of a development CA. */
const ORGANISATION = "local-dev";
const CA_LIFETIME_MS = 10 * 365 * 86_400_000;
/** Another machine's clock may be behind ours. */
const BACKDATE_MS = 5 * 60_000;
const OID = { ecdsaWithSha256: "1.2.840.10045.4.3.2", subjectKeyIdentifier: "2.5.29.14" };
/** Positions in a TBSCertificate. */
const FIELD = { algorithm: 2, issuer: 3, subject: 5, publicKey: 6 };
const ALT_NAME = { dns: 2, uri: 6, ip: 7 };

/** Loads the CA in a folder, and creates it first if there is none. */
export async function openAuthority(folder: string): Promise<Authority> {
  const [certificatePath, keyPath] = [join(folder, "ca.pem"), join(folder, "ca-key.pem")];
  if (!existsSync(certificatePath)) {
    await withLock(certificatePath, () => {
      if (existsSync(certificatePath)) return;
      const { certificate, key } = createAuthority();
      // The certificate comes last, because it is what shows that the CA is complete.
      replaceFile(keyPath, String(key.export({ type: "sec1", format: "pem" })));
      replaceFile(certificatePath, String(certificate), 0o644);
    });
  }
  const [certificate] = parseCertificates(readBytes(certificatePath), certificatePath);
  const key = createPrivateKey(readBytes(keyPath));
  const fits = key.asymmetricKeyType === "ec" && certificate?.checkPrivateKey(key);
  const problem = certificate && fits ? validityProblem(certificate) : "does not go with an ECDSA key in ca-key.pem";
  if (certificate && !problem) return { certificate, key };
  throw new MeshError(`The CA ${certificatePath} ${problem}.`, {
    code: "INVALID_CERTIFICATE",
    hint: "Stop the mesh and move ca.pem and ca-key.pem away. The next start creates a new CA.",
  });
}

export function createAuthority(lifetimeMs = CA_LIFETIME_MS): Authority {
  const { privateKey: key, publicKey } = newKeyPair();
  const extensions = [
    { name: "basicConstraints", critical: true, cA: true, pathLenConstraint: 0 },
    { name: "keyUsage", critical: true, keyCertSign: true, cRLSign: true },
  ];
  // Peers find an issuer by its name, so no two of these CAs should share one.
  const commonName = `meshctl development CA ${randomBytes(4).toString("hex")}`;
  return { key, certificate: certify({ commonName, publicKey, extensions, notAfter: Date.now() + lifetimeMs }, key) };
}

/** A certificate for both ends of a connection, and its key, as PEM. It never outlives the CA. */
export function issueLeaf(
  { certificate: ca, key: caKey }: Authority,
  request: LeafRequest,
): { cert: string; key: string } {
  const { commonName, spiffeId, hosts, lifetimeMs, serial } = request;
  const { privateKey, publicKey } = newKeyPair();
  const names = hosts.map((host) =>
    isIP(host) ? { type: ALT_NAME.ip, ip: host } : { type: ALT_NAME.dns, value: host },
  );
  const extensions = [
    { name: "basicConstraints", critical: true, cA: false },
    { name: "keyUsage", critical: true, digitalSignature: true },
    { name: "extKeyUsage", serverAuth: true, clientAuth: true },
    { name: "subjectAltName", altNames: [{ type: ALT_NAME.uri, value: spiffeId }, ...names] },
    { name: "authorityKeyIdentifier", keyIdentifier: keyIdentifierOf(ca) },
  ];
  const notAfter = Math.min(Date.now() + lifetimeMs, expiryOf(ca));
  const leaf = certify({ commonName, publicKey, extensions, notAfter, serial, issuer: ca }, caKey);
  return { cert: String(leaf), key: String(privateKey.export({ type: "pkcs8", format: "pem" })) };
}

interface Draft {
  commonName: string;
  publicKey: KeyObject;
  extensions: object[];
  notAfter: number;
  serial?: Buffer;
  /** Self-signed without one. */
  issuer?: X509Certificate;
}

function certify(
  { commonName, publicKey, extensions, notAfter, serial = randomBytes(16), issuer }: Draft,
  signer: KeyObject,
): X509Certificate {
  const spki = publicKey.export({ type: "spki", format: "der" });
  const keyIdentifier = primitive(asn1.Type.OCTETSTRING, createHash("sha1").update(spki).digest("binary"));
  // forge's types call this field a class, but it takes a string type.
  const utf8 = asn1.Type.UTF8 as number;
  const draft = pki.createCertificate();
  draft.serialNumber = serialNumber(serial);
  draft.validity = { notBefore: new Date(Date.now() - BACKDATE_MS), notAfter: new Date(notAfter) };
  draft.setSubject([
    { shortName: "O", value: ORGANISATION, valueTagClass: utf8 },
    { shortName: "CN", value: commonName, valueTagClass: utf8 },
  ]);
  draft.setExtensions([...extensions, { id: OID.subjectKeyIdentifier, value: keyIdentifier }]);
  // Stand-ins for the fields that are replaced below.
  draft.publicKey = pki.setRsaPublicKey(forge.jsbn.BigInteger.ONE, forge.jsbn.BigInteger.ONE);
  draft.siginfo.algorithmOid = OID.ecdsaWithSha256;

  const algorithm = sequence([primitive(asn1.Type.OID, asn1.oidToDer(OID.ecdsaWithSha256).getBytes())]);
  const tbs = (
    pki as unknown as { getTBSCertificate(draft: forge.pki.Certificate): forge.asn1.Asn1 }
  ).getTBSCertificate(draft);
  const fields = childrenOf(tbs);
  fields[FIELD.algorithm] = algorithm;
  fields[FIELD.issuer] = (issuer ? fieldsOf(issuer) : fields)[FIELD.subject] as forge.asn1.Asn1;
  fields[FIELD.publicKey] = fromDer(spki);
  const signature = primitive(asn1.Type.BITSTRING, `\0${sign("sha256", toDer(tbs), signer).toString("binary")}`);
  return new X509Certificate(toDer(sequence([tbs, algorithm, signature])));
}

/** DER wants an integer without spare leading zeros, and X.509 wants this one above zero. */
function serialNumber(bytes: Buffer): string {
  const hex = bytes.toString("hex").replace(/^(00)+/, "") || "01";
  return /^[89a-f]/.test(hex) ? `00${hex}` : hex;
}

function keyIdentifierOf(ca: X509Certificate): string {
  const [extensions] = childrenOf(fieldsOf(ca).at(-1));
  const extension = childrenOf(extensions)
    .map(childrenOf)
    .find(([id]) => asn1.derToOid(String(id?.value)) === OID.subjectKeyIdentifier);
  return String(asn1.fromDer(String(extension?.at(-1)?.value)).value);
}

const newKeyPair = (): { privateKey: KeyObject; publicKey: KeyObject } =>
  generateKeyPairSync("ec", { namedCurve: "P-256" });
const childrenOf = (node: forge.asn1.Asn1 | undefined): forge.asn1.Asn1[] =>
  Array.isArray(node?.value) ? node.value : [];
const fieldsOf = (certificate: X509Certificate): forge.asn1.Asn1[] =>
  childrenOf(childrenOf(fromDer(certificate.raw))[0]);
const primitive = (type: forge.asn1.Type, bytes: string): forge.asn1.Asn1 =>
  asn1.create(asn1.Class.UNIVERSAL, type, false, bytes);
const sequence = (children: forge.asn1.Asn1[]): forge.asn1.Asn1 =>
  asn1.create(asn1.Class.UNIVERSAL, asn1.Type.SEQUENCE, true, children);
const toDer = (node: forge.asn1.Asn1): Buffer => Buffer.from(asn1.toDer(node).getBytes(), "binary");
// Left to itself, forge takes a key that happens to look like DER for a structure. Its types lack these options.
const fromDer = (bytes: Buffer): forge.asn1.Asn1 =>
  asn1.fromDer(bytes.toString("binary"), { decodeBitStrings: false } as never);
