import { createPrivateKey, X509Certificate } from "node:crypto";
import { validityProblem } from "../net/validity.js";
import { MeshError } from "../protocol/errors.js";
import { toLabel } from "../protocol/names.js";
import { decodeText } from "../system/text-file.js";

const PEM_BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----([^-]*)-----END \1-----/g;
const DER_SEQUENCE = 0x30;

const invalid = (message: string, hint?: string): MeshError =>
  new MeshError(message, { code: "INVALID_CERTIFICATE", hint });

/** The certificates in PEM text or DER bytes. Text around PEM blocks, and blocks of other kinds, are passed over. */
export function parseCertificates(content: Buffer | string, source: string): X509Certificate[] {
  const blocks = isDer(content)
    ? splitDer(content)
    : pemBlocks(content, source).flatMap(({ label, der }) => (/^(X509 |TRUSTED )?CERTIFICATE$/.test(label) ? der : []));
  if (blocks.length === 0) {
    throw invalid(`${source} holds no certificate.`, "It must be an X.509 certificate in PEM or DER.");
  }
  try {
    return blocks.map(readCertificate);
  } catch {
    throw invalid(
      `${source} holds a damaged certificate, or something else in DER.`,
      "It must be an X.509 certificate in PEM or DER.",
    );
  }
}

/** The CAs in a file that a partner sent. Anything else in it is refused, by its kind. */
export function parseAuthorities(content: Buffer, source: string): X509Certificate[] {
  if (holdsPrivateKey(content, source)) {
    throw invalid(
      `${source} holds a private key.`,
      "Register only the CA's certificate. A key that was sent to you should be replaced.",
    );
  }
  const certificates = parseCertificates(content, source);
  for (const certificate of certificates) {
    const subject = `"${subjectOf(certificate)}" in ${source}`;
    if (!certificate.ca) {
      throw invalid(`${subject} is a leaf certificate, not a CA.`, "Ask for the certificate of the CA that issued it.");
    }
    const problem = validityProblem(certificate);
    if (problem) {
      throw invalid(`The CA ${subject} ${problem}.`);
    }
  }
  return certificates;
}

export const expiryOf = (certificate: X509Certificate): number => Date.parse(certificate.validTo);
export const subjectOf = (certificate: X509Certificate): string => (certificate.subject ?? "").replaceAll("\n", ", ");
export const toPem = (certificates: readonly X509Certificate[]): string => certificates.map(String).join("");

export function fingerprintOf({ fingerprint256 }: X509Certificate): string {
  return `sha256:${fingerprint256.replaceAll(":", "").toLowerCase()}`;
}

/** Begins the subject's OU in a certificate that the registry issued to another machine. That machine's id follows. */
export const MACHINE_PREFIX = "meshctl-machine-";

export function machineOf(certificate: X509Certificate): string | undefined {
  const unit = subjectField(certificate, "OU");
  return unit?.startsWith(MACHINE_PREFIX) ? unit.slice(MACHINE_PREFIX.length) : undefined;
}

export function spiffeIdOf(certificate: X509Certificate): string | undefined {
  // Node quotes and escapes any name that holds a comma, so one name cannot pose as two.
  return certificate.subjectAltName
    ?.split(", ")
    .find((name) => name.startsWith("URI:spiffe://"))
    ?.slice("URI:".length);
}

export function subjectField(certificate: X509Certificate, field: "CN" | "O" | "OU"): string | undefined {
  return certificate.subject
    ?.split("\n")
    .find((line) => line.startsWith(`${field}=`))
    ?.slice(field.length + 1);
}

/** The entity of a CA that was configured rather than registered under a name. */
export function entityOf(ca: X509Certificate): string {
  const domain = spiffeIdOf(ca)?.split("/")[2];
  return toLabel(domain ?? subjectField(ca, "O") ?? subjectField(ca, "OU") ?? subjectField(ca, "CN") ?? "default");
}

/** OpenSSL leaves the dates and the key unread until they are asked for. */
function readCertificate(der: Buffer): X509Certificate {
  const certificate = new X509Certificate(der);
  const { validFrom, publicKey } = certificate;
  if (!publicKey || Number.isNaN(Date.parse(validFrom) + expiryOf(certificate))) {
    throw new RangeError("bad dates");
  }
  return certificate;
}

function isDer(content: Buffer | string): content is Buffer {
  // "0" is also a character, but no text goes on with a long-form length.
  return (
    typeof content !== "string" && content[0] === DER_SEQUENCE && ((content[1] ?? 0) > 0x80 || content[2] === 0x02)
  );
}

/** Cuts DER certificates that follow each other, as SPIRE sends a chain. */
function splitDer(bytes: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let rest = bytes; rest.length > 0; ) {
    const lengthBytes = (rest[1] ?? 0) - 0x80;
    const framed = lengthBytes >= 1 && lengthBytes <= 3 && rest.length > 2 + lengthBytes;
    const size = framed ? 2 + lengthBytes + rest.readUIntBE(2, lengthBytes) : rest.length;
    parts.push(rest.subarray(0, size));
    rest = rest.subarray(size);
  }
  return parts;
}

function pemBlocks(content: Buffer | string, source: string): { label: string; der: Buffer }[] {
  const text = textOf(content, source);
  const blocks = [...text.matchAll(PEM_BLOCK)].map(([, label = "", body = ""]) => ({
    label,
    der: Buffer.from(body, "base64"),
  }));
  const begun = text.match(/-----BEGIN CERTIFICATE/g)?.length ?? 0;
  if (begun > blocks.filter(({ label }) => label.startsWith("CERTIFICATE")).length) {
    throw invalid(`${source} holds a certificate that is cut short.`);
  }
  return blocks;
}

/** PEM is ASCII, so the encoding of the text around it matters only if that is UTF-16. */
function textOf(content: Buffer | string, source: string): string {
  if (typeof content === "string") {
    return content;
  }
  return content.includes(0) ? decodeText(content, source) : content.toString("latin1");
}

function holdsPrivateKey(content: Buffer, source: string): boolean {
  if (!isDer(content)) {
    return /-----BEGIN [A-Z ]*PRIVATE KEY/.test(textOf(content, source));
  }
  return (["pkcs8", "pkcs1", "sec1"] as const).some((type) => {
    try {
      return createPrivateKey({ key: content, format: "der", type });
    } catch {
      return false;
    }
  });
}
