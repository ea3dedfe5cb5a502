export interface MeshErrorOptions {
  /** A stable name for programs to test, such as `INVALID_CONFIG`. */
  code: string;
  /** What to do about it. */
  hint?: string;
  cause?: unknown;
}

/** A failure that is the user's to mend or handle, as opposed to a defect in meshctl. */
export class MeshError extends Error {
  override readonly name: string = "MeshError";
  readonly code: string;
  readonly hint: string | undefined;

  constructor(message: string, { code, hint, cause }: MeshErrorOptions) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.hint = hint;
  }
}

/** No provider took the call. The tool did not run, so calling again is safe. */
export class UnavailableError extends MeshError {
  override readonly name: string = "UnavailableError";

  constructor(message: string, options: Partial<MeshErrorOptions> = {}) {
    super(message, { code: "UNAVAILABLE", ...options });
  }
}

/** The providers would not let this caller in. */
export class AccessDeniedError extends UnavailableError {
  override readonly name = "AccessDeniedError";

  constructor(message: string) {
    super(message, { code: "ACCESS_DENIED" });
  }
}

/** The replica that held a session is gone, and the session's state with it. */
export class SessionLostError extends UnavailableError {
  override readonly name = "SessionLostError";

  constructor(message: string, cause?: unknown) {
    super(message, { code: "SESSION_LOST", hint: "Start a new session.", cause });
  }
}

/** The deadline passed. The provider was told to stop, but the tool may have had its effect. */
export class TimeoutError extends MeshError {
  override readonly name = "TimeoutError";

  constructor(message: string) {
    super(message, { code: "TIMEOUT" });
  }
}

/** The request was sent and no answer came back. The tool may or may not have run. */
export class OutcomeUnknownError extends MeshError {
  override readonly name = "OutcomeUnknownError";

  constructor(message: string, cause?: unknown) {
    super(message, {
      code: "OUTCOME_UNKNOWN",
      hint: "Mark the tool `idempotent: true` if repeating it is safe.",
      cause,
    });
  }
}

/** The provider answered with an error: the tool threw, or its arguments were wrong. */
export class ToolError extends MeshError {
  override readonly name = "ToolError";

  constructor(message: string) {
    super(message, { code: "TOOL_FAILED" });
  }
}

export function messageOf(error: unknown): string {
  // Dialling both address families fails with an AggregateError that has no message of its own.
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join("; ");
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system or library error, such as `ENOENT`. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && "code" in error ? error.code : undefined;
}
