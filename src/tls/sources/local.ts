import type { Env } from "../../system/env.js";
import { modifiedAt } from "../../system/files.js";
import { issueLeaf, openCaState } from "../authority.js";
import { caFileIn, certificatesOf } from "../ca-folder.js";
import { toPem } from "../certificates.js";
import { ledgerFile, type SourceConfig } from "../config.js";
import { revokedIn } from "../machines/ledger.js";
import { type Holder, LONG_LIFETIME_MS, LOOPBACK_HOSTS, type Source, spiffeIdFor } from "./source.js";

type LocalConfig = Extract<SourceConfig, { provider: "local" }>;

/** The CA in this machine's home. Each key is made in this process and never leaves its memory. */
export function localSource(
  { folder, lifetimeMs }: LocalConfig,
  holder: Holder,
  trustDomain: string,
  env: Env,
): Source {
  const request = {
    commonName: holder.name,
    spiffeId: spiffeIdFor(holder, trustDomain),
    hosts: holder.kind === "cli" ? [] : [...new Set([...LOOPBACK_HOSTS, ...holder.hosts])],
    lifetimeMs: holder.cannotRenew ? LONG_LIFETIME_MS : lifetimeMs,
  };
  const caFile = caFileIn(folder);
  let versionRead = 0;

  return {
    passive: false,
    async fetch() {
      const version = modifiedAt(caFile);
      const state = await openCaState(folder);
      versionRead = version || modifiedAt(caFile);
      const leaf = issueLeaf(state.authorities[0], request);
      return { ...leaf, ca: toPem(certificatesOf(state)), revoked: revokedIn(ledgerFile(env)) };
    },
    isStale() {
      // If the file has been deleted, a fetch would create another CA, which nobody else trusts.
      const version = modifiedAt(caFile);
      return version !== 0 && version !== versionRead;
    },
  };
}
