import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";
import { hostname } from "node:os";
import { isLoopback, unbracket } from "../protocol/addresses.js";

export interface GuardOptions {
  bindHost: string;
  /** Names that callers may use for this server. `*` allows any, and `*.example.com` any below that. */
  allowedHosts: readonly string[];
  allowedOrigins: readonly string[];
}

/** Gives the reason to refuse a request, or undefined to let it in. */
export type Guard = (headers: IncomingHttpHeaders) => string | undefined;

/** Names that nobody can register in public DNS: container and cluster services. */
const PRIVATE_NAME = /^[^.]+$|\.(svc|local|internal)$/;

/**
 * Keeps web pages out. A page can reach a local server from another origin, or by pointing its own DNS name at the
 * server's address. The first shows in `Origin`, and the second in `Host`.
 */
export function createGuard({ bindHost, allowedHosts, allowedOrigins }: GuardOptions): Guard {
  const names = [...allowedHosts, hostname()].map((name) => hostOf(name));
  const origins = allowedOrigins.map((origin) => origin.toLowerCase().replace(/\/$/, ""));
  const networked = !isLoopback(bindHost);
  const isOurs = (host: string): boolean =>
    isLoopback(host) ||
    isIP(host) !== 0 ||
    (networked && PRIVATE_NAME.test(host)) ||
    names.some((name) => name === host || (name.startsWith("*") && host.endsWith(name.slice(1))));
  // Nearly every request repeats the last one's Host.
  let lastAccepted: string | undefined;

  return ({ host = "", origin, "sec-fetch-site": site, "sec-fetch-mode": mode }) => {
    if (host !== lastAccepted) {
      if (!isOurs(hostOf(host))) {
        return `The host name "${host}" is not allowed. Add it to MCP_MESH_ALLOWED_HOSTS.`;
      }
      lastAccepted = host;
    }
    if (origin === undefined) {
      return site === "cross-site" && mode !== "navigate" ? "Requests from other sites are not allowed." : undefined;
    }
    const page = URL.canParse(origin) ? new URL(origin) : undefined;
    if (page && (page.host === host || isLoopback(page.hostname))) {
      return undefined;
    }
    if (origins.includes(origin.toLowerCase())) {
      return undefined;
    }
    return `The origin "${origin}" is not allowed. Add it to MCP_MESH_ALLOWED_ORIGINS.`;
  };
}

function hostOf(authority: string): string {
  if (isIP(authority)) {
    return authority;
  }
  return unbracket(authority.toLowerCase().replace(/:\d*$/, "")).replace(/\.$/, "");
}
