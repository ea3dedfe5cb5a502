import type { Redact } from "../protocol/addresses.js";
import { codeOf, MeshError, messageOf } from "../protocol/errors.js";
import { oneLine } from "../system/terminal.js";

const MAX_REASON_LENGTH = 300;

/** An error answer of the authorization server, or a failure to get an answer. */
export class AuthorityError extends MeshError {
  constructor(
    message: string,
    /** The `error` of the answer, such as `invalid_grant`. */
    readonly reason: string | undefined,
  ) {
    super(message, { code: "OAUTH_FAILED" });
  }
}

export function oauthError(message: string, hint?: string): MeshError {
  return new MeshError(message, { code: "OAUTH_FAILED", hint });
}

/** Runs one of the SDK's functions. Its error is not kept as the cause, because an answer may quote a secret. */
export async function explained<T>(what: string, redact: Redact, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const reason = error instanceof Error && error.name === "OAuthError" ? String(codeOf(error)) : undefined;
    const detail = detailOf(error);
    const text = reason && reason !== detail ? `${reason} (${detail})` : detail;
    const shown = oneLine(redact(text)).slice(0, MAX_REASON_LENGTH).replace(/\.$/, "");
    throw new AuthorityError(`${what}: ${shown}.`, reason);
  }
}

export function hiding(...secrets: (string | undefined)[]): Redact {
  const spellings = secrets.flatMap((secret) => (secret ? [secret, encodeURIComponent(secret)] : []));
  return (text) => spellings.reduce((rest, secret) => rest.replaceAll(secret, "***"), text);
}

/** The SDK passes on what its parsers say of a bad answer, which is long and may quote a part of a token. */
function detailOf(error: unknown): string {
  if (error instanceof Error && (error.name === "SyntaxError" || error.name.endsWith("ZodError"))) {
    return "its answer is not in the form that OAuth prescribes";
  }
  return messageOf(error).replace(/: Invalid OAuth error response.*/s, "");
}
