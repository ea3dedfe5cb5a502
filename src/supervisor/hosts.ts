import { isLoopback, isWildcard, unbracket } from "../protocol/addresses.js";
import type { Env } from "../system/env.js";

/**
 * The MCP_MESH_HTTP_HOST that keeps an agent of a local mesh on loopback, at the address that it listens on. Undefined
 * if the user has set that variable, or has the agent listen beyond loopback.
 */
export function localHost(env: Env, bind = env.HOST): string | undefined {
  const host = unbracket(bind?.trim() || "localhost");
  if (env.MCP_MESH_HTTP_HOST !== undefined || !isLoopback(host)) {
    return undefined;
  }
  return host === "localhost" ? "127.0.0.1" : host;
}

/**
 * Where a Python or Java agent listens, and what it advertises. MCP Mesh's runtimes choose each without regard to the
 * other: left alone, they listen on every IPv4 interface and advertise this machine's address.
 */
export function foreignHosts(
  given: string | undefined,
  wanted: string | undefined,
): { bind?: string; advertised?: string } {
  const bind = unbracket(given?.trim() ?? "");
  const advertised = unbracket(wanted?.trim() ?? "");
  if (bind) {
    const listensOnOne = !isWildcard(bind);
    const own = bind === "localhost" ? "127.0.0.1" : bind;
    return { bind, advertised: advertised || (listensOnOne ? own : undefined) };
  }
  if (isLoopback(advertised)) {
    return { bind: advertised, advertised };
  }
  return { bind: advertised.includes(":") ? "::" : undefined, advertised: advertised || undefined };
}

/** The HOST of a registry that is launched for agents. On loopback, it must listen where they will look for it. */
export function registryHost(env: Env, registryUrl: string): string | undefined {
  const given = unbracket(env.HOST?.trim() || "localhost");
  const dialled = unbracket(new URL(registryUrl).hostname);
  if (!isLoopback(given) || !isLoopback(dialled)) {
    return env.HOST;
  }
  // Not even ::1 will do for "localhost", which on many machines resolves only to 127.0.0.1.
  return dialled.endsWith("localhost") ? "localhost" : dialled;
}
