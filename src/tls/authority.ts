import { createHash, type KeyObject, randomBytes, sign, X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { isIP } from "node:net";
import forge from "node-forge";
import { validityProblem } from "../net/validity.js";
import {
  type Authority,
  type CaState,
  caFileIn,
  readCaState,
  unusableCa,
  withCaLock,
  writeCaState,
} from "./ca-folder.js";
import { expiryOf, MACHINE_PREFIX } from "./certificates.js";
import { keyToPem, newKeyPair } from "./keys.js";

// The mini-CA behind --tls-auto. forge lays the certificates out. Node makes the keys and signs, because forge knows
// only RSA, and a P-256 key takes a millisecond to make where an RSA key takes a hundred and fifty.

const { asn1, pki } = forge;

export interface LeafRequest {
  commonName: string;
  spiffeId: string;
  hosts: readonly string[];
  lifetimeMs: number;
  /** The id of the other machine that it is for. */
  machine?: string;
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

const CA_EXTENSIONS = [
  { name: "basicConstraints", critical: true, cA: true, pathLenConstraint: 0 },
  { name: "keyUsage", critical: true, keyCertSign: true, cRLSign: true },
];

/** Loads the CAs in a folder, and creates one first if there is none. */
export async function openCaState(folder: string): Promise<CaState> {
  const path = caFileIn(folder);
  if (!existsSync(path)) {
    await withCaLock(folder, () => {
      if (!existsSync(path)) {
        writeCaState(folder, { authorities: [createAuthority()], history: [] });
      }
    });
  }
  const state = readCaState(folder);
  const problem = validityProblem(state.authorities[0].certificate);
  if (problem) {
    throw unusableCa(path, problem);
  }
  return state;
}

/** The one of those that issues. */
export async function openAuthority(folder: string): Promise<Authority> {
  return (await openCaState(folder)).authorities[0];
}

export function createAuthority(lifetimeMs = CA_LIFETIME_MS, organisation = ORGANISATION): Authority {
  const { privateKey: key, publicKey } = newKeyPair();
  // Peers find an issuer by its name, so no two of these CAs should share one.
  const subject = { O: organisation, CN: `meshctl development CA ${randomBytes(4).toString("hex")}` };
  const draft = { subject, publicKey, extensions: CA_EXTENSIONS, notAfter: Date.now() + lifetimeMs };
  return { key, certificate: certify(draft, key) };
}

/** A certificate in which a CA vouches for the key of the one that replaces it. */
export function endorse({ certificate: issuer, key }: Authority, successor: X509Certificate): X509Certificate {
  const subject = { CN: "successor of a meshctl CA" };
  const { publicKey } = successor;
  return certify({ subject, publicKey, extensions: CA_EXTENSIONS, notAfter: expiryOf(successor), issuer }, key);
}

/** A certificate for both ends of a connection. It never outlives the CA. */
export function signLeaf(
  { certificate: ca, key }: Authority,
  request: LeafRequest,
  publicKey: KeyObject,
): X509Certificate {
  const { commonName, spiffeId, hosts, lifetimeMs, machine, serial } = request;
  const subject = { O: ORGANISATION, ...(machine && { OU: MACHINE_PREFIX + machine }), CN: commonName };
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
  return certify({ subject, publicKey, extensions, notAfter, serial, issuer: ca }, key);
}

/** The same with a new key, both as PEM. */
export function issueLeaf(authority: Authority, request: LeafRequest): { cert: string; key: string } {
  const { privateKey, publicKey } = newKeyPair();
  return { cert: String(signLeaf(authority, request, publicKey)), key: keyToPem(privateKey) };
}

interface Draft {
  subject: { O?: string; OU?: string; CN: string };
  publicKey: KeyObject;
  extensions: object[];
  notAfter: number;
  serial?: Buffer;
  /** Self-signed without one. */
  issuer?: X509Certificate;
}

function certify(
  { subject, publicKey, extensions, notAfter, serial = randomBytes(16), issuer }: Draft,
  signer: KeyObject,
): X509Certificate {
  const spki = publicKey.export({ type: "spki", format: "der" });
  const keyIdentifier = primitive(asn1.Type.OCTETSTRING, createHash("sha1").update(spki).digest("binary"));
  // forge's types call this field a class, but it takes a string type.
  const utf8 = asn1.Type.UTF8 as number;
  const draft = pki.createCertificate();
  draft.serialNumber = serialNumber(serial);
  draft.validity = { notBefore: new Date(Date.now() - BACKDATE_MS), notAfter: new Date(notAfter) };
  draft.setSubject(Object.entries(subject).map(([shortName, value]) => ({ shortName, value, valueTagClass: utf8 })));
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
