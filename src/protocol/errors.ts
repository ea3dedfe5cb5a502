export interface MeshErrorOptions {
  /** A stable name for programs to test, such as `INVALID_CONFIG`. */
  code: string;
  /** What to do about it. Default: none. */
  hint?: string;
  /** JSON of up to 64 KiB, which callers receive as `error.remote.data`. Default: none. */
  data?: unknown;
  /** The seconds that a caller should wait before it calls again. Default: none. */
  retryAfter?: number;
  /** The error that led to this one. It stays in this process. Default: none. */
  cause?: unknown;
}

/** A failure that is the user's to mend or handle, as opposed to a defect in meshctl. */
export class MeshError extends Error {
  override readonly name: string = "MeshError";
  readonly code: string;
  readonly hint: string | undefined;
  // These two are only declared, so that an error without them does not print them.
  declare readonly data?: unknown;
  declare readonly retryAfter?: number;

  constructor(message: string, options: MeshErrorOptions = { code: "TOOL_FAILED" }) {
    const { code, hint, data, retryAfter, cause } = options;
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.hint = hint;
    if (data !== undefined) {
      this.data = data;
    }
    if (retryAfter !== undefined) {
      this.retryAfter = retryAfter;
    }
  }
}

/** An error as it was where it began, however many calls away that is. */
export interface RemoteFailure {
  /** The `code` of what was thrown, if it had one that is a string. */
  code: string | undefined;
  /** The `data` of a `MeshError`. No other error's properties leave their process. */
  data: unknown;
  /** The `hint` of a `MeshError`. */
  hint: string | undefined;
  /** The `retryAfter` of a `MeshError`, in seconds. */
  retryAfter?: number;
  /** The name of the agent whose tool failed, or did not answer. */
  agent: string;
  /** The name of that tool. */
  tool: string;
  /** Whether that tool's handler ran. Any tools between it and the caller did. */
  ran: boolean | "maybe";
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
      hint: "If repeating it is safe, mark the tool `idempotent: true`, or give the dependency a `retryCount`.",
      cause,
    });
  }
}

/** The provider answered with an error: the tool threw, or its arguments were wrong. */
export class ToolError extends MeshError {
  override readonly name = "ToolError";

  readonly #remote: RemoteFailure | undefined;

  constructor(message: string, remote?: RemoteFailure) {
    super(message, { code: "TOOL_FAILED", hint: remote?.hint });
    this.#remote = remote;
  }

  /** Where the error began. Only a `ToolError` that no call produced lacks it. */
  get remote(): RemoteFailure | undefined {
    return this.#remote;
  }
}

export function messageOf(error: unknown): string {
  // Dialling both address families fails with an AggregateError that has no message of its own.
  if (error instanceof AggregateError && !error.message) {
    return error.errors.map(messageOf).join("; ");
  }
  try {
    const hasMessage = typeof error === "object" && error !== null && "message" in error;
    return String(hasMessage ? error.message : error);
  } catch {
    // Anything can be thrown, including an object that has no `toString`.
    return "An object that is not an Error was thrown.";
  }
}

/** The `code` of a system or library error, such as `ENOENT`. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && "code" in error ? error.code : undefined;
}

/** The message of the error underneath, for libraries whose own says only "fetch failed". */
export function rootMessageOf(error: unknown): string {
  return messageOf(error instanceof Error ? (error.cause ?? error) : error);
}

/** For a log: the stack of an error, or the text of anything else that was thrown. */
export function stackOf(error: unknown): string {
  return (error instanceof Error && error.stack) || messageOf(error);
}

/**
 * Rewrites the text in an error, its causes and the data that they carry, such as a server's whole answer. It works in
 * place, so that each error keeps the class and the code that callers go by.
 */
export function redactError(error: unknown, redact: (text: string) => string): void {
  // A set visits what is added during the loop, and each only once.
  const found = new Set([error]);
  for (const each of found) {
    if (!isErrorOrData(each)) {
      continue;
    }
    for (const key of Object.getOwnPropertyNames(each)) {
      const value: unknown = Reflect.get(each, key);
      if (typeof value !== "string") {
        found.add(value);
      } else if (key !== "code" && key !== "name") {
        Reflect.set(each, key, redact(value));
      }
    }
  }
}

/** Not a live object such as a socket, which an error may refer to as well. */
function isErrorOrData(value: unknown): value is object {
  if (typeof value !== "object" || value === null) {
    return false;
  }
  return value instanceof Error || Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
}
