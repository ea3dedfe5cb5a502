import { isLoopback } from "../protocol/addresses.js";
import { isLive, isRegistry, sameRegistry, selectRecords } from "../supervisor/records.js";
import { recallTlsSettings } from "../supervisor/tls-memory.js";
import type { Env } from "../system/env.js";
import type { Home } from "../system/home.js";
import { ledgerFile } from "../tls/config.js";
import type { Joined } from "../tls/machines/joined.js";
import { hasMembers } from "../tls/machines/ledger.js";

/** The variables that a command needs for the mesh at this address, from what its home knows of that mesh. */
export function defaultsForMesh(registryUrl: string, home: Home, joined: Joined | undefined, env: Env): Env {
  const provider = env.MCP_MESH_TLS_PROVIDER || (env.MCP_MESH_TLS_CERT ? "file" : undefined);
  // --tls-auto asks for the mesh's own CA, which is then on the other machine.
  if (provider && provider !== "local") {
    return {};
  }
  if (joined?.registry_urls.some((url) => sameRegistry(url, registryUrl))) {
    return { MCP_MESH_TLS_PROVIDER: "join" };
  }

  return env.MCP_MESH_TLS_MODE?.toLowerCase() === "off" ? {} : defaultsForOwnMesh(registryUrl, home, env);
}

/**
 * A mesh that was started here with --tls-auto needs no flag until it is stopped. After a crash or a reboot, its
 * registry's record is still there. One that other machines have joined stays on TLS even after a stop.
 */
function defaultsForOwnMesh(registryUrl: string, home: Home, env: Env): Env {
  const records = selectRecords(home, [], registryUrl);
  const onTls = records.filter((record) => record.localCa && (isRegistry(record) || isLive(record)));
  const runsPlain = records.some((record) => isRegistry(record) && !record.localCa && isLive(record));
  const remembered =
    isLoopback(new URL(registryUrl).hostname) || onTls.length > 0 ? recallTlsSettings(registryUrl, env) : undefined;
  const isShared = remembered !== undefined && !runsPlain && hasMembers(ledgerFile(env));
  if (onTls.length === 0 && !isShared) {
    return {};
  }

  const { HOST, ...settings } = remembered ?? {};
  const hasCrashed = onTls.some((record) => isRegistry(record) && !isLive(record));
  // Otherwise, what is started later stays on loopback unless it is told not to.
  const keepsHost = HOST !== undefined && !isLoopback(HOST) && (isShared || hasCrashed);
  const defaults = Object.entries({ ...settings, ...(keepsHost && { HOST }) }).filter(([name]) => !env[name]);
  return { ...Object.fromEntries(defaults), MCP_MESH_TLS_PROVIDER: "local" };
}
