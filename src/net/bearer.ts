import { hash, timingSafeEqual } from "node:crypto";

/** Digests are of one length, so the time that this takes says nothing about the secret. */
export function sameSecret(given: string, secret: string): boolean {
  return timingSafeEqual(hash("sha256", given, "buffer"), hash("sha256", secret, "buffer"));
}

/** Whether an Authorization header carries this token. */
export function bearsToken(authorization: string | undefined, token: string): boolean {
  return sameSecret(tokenIn(authorization) ?? "", token);
}

export function tokenIn(authorization = ""): string | undefined {
  return /^Bearer +(\S+)$/i.exec(authorization)?.[1];
}
