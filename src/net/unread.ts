import type { ServerResponse } from "node:http";

/** Less than this is not worth watching. Over TLS, even a small write is still pending when `end` returns. */
const MIN_UNREAD_BYTES = 64 * 1024;
const GRACE_MS = 1000;
const MAX_STALL_MS = 30_000;

/**
 * Keeps a client that has stopped reading from holding a large response in our memory. Its connection is cut soon
 * after its `deadline` or, without one, when it has read nothing for 30 seconds. Returns whether it is still unread.
 */
export function limitUnread(response: ServerResponse, deadline?: number): boolean {
  if (response.writableLength < MIN_UNREAD_BYTES || response.destroyed) {
    return false;
  }
  const cut = (): void => void response.destroy();
  if (deadline === undefined) {
    response.setTimeout(MAX_STALL_MS, cut);
  } else {
    const timer = setTimeout(cut, timeToRead(deadline)).unref();
    response.once("close", () => clearTimeout(timer));
  }
  return true;
}

/** How long a caller with this deadline may take to read its answer, in milliseconds. */
export function timeToRead(deadline: number | undefined): number {
  return deadline === undefined ? MAX_STALL_MS : Math.max(0, deadline - performance.now()) + GRACE_MS;
}
