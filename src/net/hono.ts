import type { RequestListener } from "node:http";
import { getRequestListener } from "@hono/node-server";

/** Makes a Hono app fit for `listen`. */
export function handlerOf(app: { fetch: Parameters<typeof getRequestListener>[0] }): RequestListener {
  // The adapter's clean-up would close the connection of a refused upload after half a second.
  return getRequestListener(app.fetch, { autoCleanupIncoming: false });
}
