/** Whom a certificate is for. */
export interface Holder {
  kind: "agent" | "registry" | "cli";
  name: string;
  /** The names and addresses under which it is reached. */
  hosts: readonly string[];
  /** It reads its certificate once, as MCP Mesh's runtimes do, so that must outlast any run. */
  cannotRenew?: boolean;
}

/** The CAs of other trust domains, in DER, by the name of the domain. */
export type FederatedBundles = ReadonlyMap<string, Buffer>;

/** PEM. A command may have CAs and nothing of its own. */
export interface Credentials {
  /** The leaf, then any intermediates. */
  cert?: string;
  key?: string;
  ca?: string;
  federated?: FederatedBundles;
  /** The ids of revoked machines, which are then refused before the registry has been heard from. */
  revoked?: readonly string[];
}

export interface Source {
  /** Waits until there is something to fetch, or throws. `onWait` is told why, if there is nothing at first. */
  ready?(onWait: (notice: string) => void, signal?: AbortSignal): Promise<void>;
  /** Gets credentials now: new ones if the source issues them, or else the latest. */
  fetch(): Promise<Credentials>;
  /** Whether `fetch` only looks, and so is called every second instead of when half a lifetime has passed. */
  passive: boolean;
  /**
   * For a source of the mesh's own CA: whether that CA has changed since the last `fetch`. `announced` has the
   * fingerprints that the registry last gave.
   */
  isStale?(announced: readonly string[] | undefined): boolean;
  close?(): void;
}

export const REGISTRY_HOLDER_NAME = "mcp-mesh-registry";
export const LONG_LIFETIME_MS = 365 * 86_400_000;
export const LOOPBACK_HOSTS = ["localhost", "127.0.0.1", "::1"];

export function spiffeIdFor({ kind, name }: Pick<Holder, "kind" | "name">, trustDomain: string): string {
  return `spiffe://${trustDomain}/${kind}/${name}`;
}

/** Whether the mesh's own CA issued this ID to its registry. It gives no other machine an ID of this form. */
export function isRegistryId(id: string | undefined): boolean {
  return new RegExp(`^spiffe://[^/]+/registry/${REGISTRY_HOLDER_NAME}$`).test(id ?? "");
}
