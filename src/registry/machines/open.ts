import type { Logger } from "../../system/log.js";
import { ledgerFile, type TlsConfig } from "../../tls/config.js";
import type { Cluster } from "../stores/store.js";
import { LedgerStore } from "./ledger-store.js";
import { FolderCa, type LocalCa } from "./local-ca.js";
import { Machines } from "./machines.js";
import { SharedCa } from "./shared-ca.js";

/** Undefined unless the registry has a CA of its own. It comes before the registry's certificate, which that CA issues. */
export async function openMachines(
  { source, trustDomain, env }: TlsConfig,
  registryHosts: readonly string[],
  cluster: Cluster | undefined,
  log: Logger,
): Promise<Machines | undefined> {
  if (source.provider !== "local") {
    return undefined;
  }
  const { folder, passphrase, lifetimeMs } = source;
  let ca: LocalCa = new FolderCa(folder, cluster === undefined);
  if (cluster && passphrase) {
    const shared = new SharedCa(folder, cluster, passphrase, log);
    await shared.open();
    ca = shared;
  }
  return new Machines(ca, new LedgerStore(ledgerFile(env), cluster), { trustDomain, lifetimeMs, registryHosts }, log);
}
