import type { X509Certificate } from "node:crypto";
import { readBytes, readIfPresent, replaceFileDurably } from "../../system/files.js";
import { caFileIn } from "../ca-folder.js";
import { parseCertificates, toPem } from "../certificates.js";

// A joined machine's copy of the mesh's CAs, which all its processes keep current.

export function readJoinedCa(folder: string): X509Certificate[] {
  return parseCertificates(readBytes(caFileIn(folder)), caFileIn(folder));
}

export function saveJoinedCa(folder: string, authorities: readonly X509Certificate[]): void {
  const pem = toPem(authorities);
  if (readIfPresent(caFileIn(folder)) !== pem) {
    replaceFileDurably(caFileIn(folder), pem, 0o644);
  }
}
