import { MeshError } from "./errors.js";
import type { CertificateRequest } from "./schemas/machines.js";

export type * from "./schemas/machines.js";

/** An invite's id, and its secret. */
const TOKEN = /^([\da-f]{16})\.([\da-f]{48})$/;

/** `source` says where the token came from. The error never repeats it. */
export function parseToken(text: string, source: string): { id: string; secret: string } {
  const [, id, secret] = TOKEN.exec(text) ?? [];
  if (id && secret) {
    return { id, secret };
  }
  throw new MeshError(`${source} is not a join token.`, {
    code: "INVALID_INPUT",
    hint: "Copy the whole token that `meshctl invite` printed. It has 65 characters.",
  });
}

/** For an error that repeats a command's arguments. */
export function hideTokens(text: string): string {
  return text.replace(/\b[\da-f]{16}\.[\da-f]{48}\b/g, "[token]");
}

/** Takes a SHA-256 fingerprint as we print it or as OpenSSL does, and gives it as `sha256:` and lowercase digits. */
export function parseFingerprint(text: string, source: string): string {
  const digits = text
    .trim()
    .toLowerCase()
    .replace(/^sha256:/, "")
    .replaceAll(":", "");
  if (/^[\da-f]{64}$/.test(digits)) {
    return `sha256:${digits}`;
  }
  throw new MeshError(`${source} is not a SHA-256 fingerprint.`, {
    code: "INVALID_INPUT",
    hint: "Copy it as `meshctl invite` printed it: sha256: and 64 digits.",
  });
}

/** What a machine signs. It needs no date, because a replay gets only a certificate for a key that the thief lacks. */
export function signedPartOf({ kind, name, hosts, public_key, long_lived }: Omit<CertificateRequest, "proof">): Buffer {
  return Buffer.from(JSON.stringify(["meshctl certificate request", kind, name, hosts, public_key, long_lived]));
}
