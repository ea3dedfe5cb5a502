// The signals here abort with text that says why.

export interface Limit {
  signal: AbortSignal;
  /** To be called when the work is done. */
  release(): void;
}

/** Aborts with `outer`, or after a time if that is not 0. */
export function limit(outer: AbortSignal, timeoutMs: number, reason: string): Limit {
  const controller = new AbortController();
  const follow = (): void => controller.abort(outer.reason);
  const timer = timeoutMs
    ? setTimeout(() => controller.abort(`${reason} after ${timeoutMs / 1000}s`), timeoutMs)
    : undefined;
  if (outer.aborted) {
    follow();
  }
  outer.addEventListener("abort", follow);
  return {
    signal: controller.signal,
    release() {
      clearTimeout(timer);
      outer.removeEventListener("abort", follow);
    },
  };
}

/** Aborts some time after `signal`, counted from now at the earliest. */
export function delayed(signal: AbortSignal, milliseconds: number): AbortSignal {
  const later = new AbortController();
  const begin = (): void => void setTimeout(() => later.abort(signal.reason), milliseconds);
  if (signal.aborted) {
    begin();
  } else {
    signal.addEventListener("abort", begin);
  }
  return later.signal;
}
