import type { TlsConfig } from "../config.js";

/** Whom a certificate is for. */
export interface Holder {
  kind: "agent" | "registry" | "cli";
  name: string;
  /** The names and addresses under which it is reached. */
  hosts: readonly string[];
}

/** PEM. A command may have CAs and nothing of its own. */
export interface Credentials {
  /** The leaf, then any intermediates. */
  cert?: string;
  key?: string;
  ca?: string;
}

export interface Source {
  /** Gets credentials now: new ones if the source issues them, or else the latest. */
  fetch(): Promise<Credentials>;
  /** Whether `fetch` only looks, and so is called every second instead of when half a lifetime has passed. */
  passive: boolean;
  close?(): void;
}

export const REGISTRY_HOLDER_NAME = "mcp-mesh-registry";

function spiffeIdFor({ kind, name }: Holder, trustDomain: string): string {
  return `spiffe://${trustDomain}/${kind}/${name}`;
}

/** Each provider's code loads only when it is the one in use. */
export async function openSource(config: TlsConfig, holder: Holder): Promise<Source> {
  const { source, trustDomain, env } = config;
  switch (source.provider) {
    case "file":
      return (await import("./file.js")).fileSource(source, holder);
    case "vault":
      return (await import("./vault.js")).vaultSource(source, holder, trustDomain, env);
    case "spire":
      return new (await import("./spire.js")).SpireSource(source.socket, holder.name);
    case "local": {
      const { openAuthority, issueLeaf } = await import("../authority.js");
      const hosts = [...new Set(holder.kind === "cli" ? [] : ["localhost", "127.0.0.1", "::1", ...holder.hosts])];
      const request = {
        commonName: holder.name,
        spiffeId: spiffeIdFor(holder, trustDomain),
        hosts,
        lifetimeMs: source.lifetimeMs,
      };
      return {
        passive: false,
        // The key is made in this process and never leaves its memory.
        async fetch() {
          const authority = await openAuthority(source.folder);
          return { ...issueLeaf(authority, request), ca: String(authority.certificate) };
        },
      };
    }
  }
}
