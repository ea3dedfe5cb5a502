import { hash, timingSafeEqual } from "node:crypto";

/** The name of a caller whose token was accepted without one. */
export const ANONYMOUS_BEARER = "bearer";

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

/** Accepts a bearer token with true or with the caller's name. Anything else, or throwing, refuses it. */
export type Authenticate = (token: string) => unknown;

/** The name that `authenticate` gives the bearer of a token, or undefined if it does not accept one. */
export async function nameBehindToken(
  authorization: string | undefined,
  authenticate: Authenticate | undefined,
): Promise<string | undefined> {
  const token = tokenIn(authorization);
  if (!token) {
    return undefined;
  }
  try {
    const answer = await authenticate?.(token);
    if (answer === true) {
      return ANONYMOUS_BEARER;
    }
    return typeof answer === "string" && answer !== "" ? answer : undefined;
  } catch {
    // The error is not logged, because it may quote the token.
    return undefined;
  }
}
