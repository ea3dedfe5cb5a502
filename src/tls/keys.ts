import { generateKeyPairSync, type KeyObject } from "node:crypto";

export function newKeyPair(): { privateKey: KeyObject; publicKey: KeyObject } {
  return generateKeyPairSync("ec", { namedCurve: "P-256" });
}

export function keyToPem(key: KeyObject): string {
  return String(key.export({ type: key.type === "public" ? "spki" : "pkcs8", format: "pem" }));
}
