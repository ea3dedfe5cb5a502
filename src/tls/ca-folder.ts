import { createPrivateKey, type KeyObject, type X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { MeshError } from "../protocol/errors.js";
import { readBytes, readIfPresent, replaceFileDurably } from "../system/files.js";
import { withLock } from "../system/locks.js";
import { parseCertificates, toPem } from "./certificates.js";

// The files of the local CA. They hold two CAs while one replaces the other.

export interface Authority {
  certificate: X509Certificate;
  key: KeyObject;
}

export interface CaState {
  /** The CAs to trust. The first one issues. */
  authorities: [Authority, ...Authority[]];
  /** Earlier CAs, each followed by the certificate in which it vouches for its successor. */
  history: X509Certificate[];
}

/** The same as PEM. */
export interface CaTexts {
  certificates: string;
  keys: string;
  history: string;
}

export const CA_FILES = { certificates: "ca.pem", keys: "ca-key.pem", history: "ca-history.pem" } as const;

const PRIVATE_KEY = /-----BEGIN ([A-Z ]*PRIVATE KEY)-----[^-]*-----END \1-----/g;

export const caFileIn = (folder: string): string => join(folder, CA_FILES.certificates);
export const certificatesOf = ({ authorities }: CaState): X509Certificate[] =>
  authorities.map(({ certificate }) => certificate);

/** Whoever writes the files holds this lock. Readers need none. */
export function withCaLock<T>(folder: string, work: () => T): Promise<T> {
  return withLock(caFileIn(folder), work);
}

export function readCaState(folder: string): CaState {
  const certificates = readBytes(caFileIn(folder));
  const keys = readBytes(join(folder, CA_FILES.keys)).toString();
  const history = readIfPresent(join(folder, CA_FILES.history)) ?? "";
  return parseCaState({ certificates, keys, history }, caFileIn(folder));
}

/** The certificates are the one step that counts, so that a reader or a crash at any point finds a CA with its key. */
export function writeCaState(folder: string, state: CaState): void {
  const { certificates, keys, history } = textsOf(state);
  const keyFile = join(folder, CA_FILES.keys);
  const oldKeys = existsSync(caFileIn(folder)) ? (readIfPresent(keyFile) ?? "") : "";
  replaceFileDurably(keyFile, `${keys}${oldKeys}`);
  if (history) {
    replaceFileDurably(join(folder, CA_FILES.history), history, 0o644);
  }
  replaceFileDurably(caFileIn(folder), certificates, 0o644);
  if (oldKeys) {
    replaceFileDurably(keyFile, keys);
  }
}

export function textsOf(state: CaState): CaTexts {
  return {
    certificates: toPem(certificatesOf(state)),
    keys: state.authorities.map(({ key }) => key.export({ type: "sec1", format: "pem" })).join(""),
    history: toPem(state.history),
  };
}

/** A further certificate without its key, such as the root above a CA of the user's own, is left out. */
export function parseCaState(
  texts: Omit<CaTexts, "certificates"> & { certificates: Buffer | string },
  source: string,
): CaState {
  const keys = (texts.keys.match(PRIVATE_KEY) ?? []).flatMap(readEcKey);
  const [issuer, ...others] = parseCertificates(texts.certificates, source).map((certificate) => {
    const key = keys.find((each) => certificate.checkPrivateKey(each));
    return key && { certificate, key };
  });
  if (!issuer) {
    throw unusableCa(source, `does not go with an ECDSA key in ${CA_FILES.keys}`);
  }
  return {
    authorities: [issuer, ...others.filter((other) => other !== undefined)],
    history: texts.history.trim() ? parseCertificates(texts.history, `The history beside ${source}`) : [],
  };
}

export function unusableCa(source: string, problem: string): MeshError {
  return new MeshError(`The CA ${source} ${problem}.`, {
    code: "INVALID_CERTIFICATE",
    hint: "Stop the mesh and move ca.pem and ca-key.pem away. The next start creates a new CA.",
  });
}

function readEcKey(pem: string): KeyObject[] {
  try {
    const key = createPrivateKey(pem);
    return key.asymmetricKeyType === "ec" ? [key] : [];
  } catch {
    return [];
  }
}
