import type { TlsConfig } from "../config.js";
import type { Holder, Source } from "./source.js";

/**
 * How long a start waits for an identity. It is less than `meshctl start` waits, which can then show the reason.
 * Someone is watching a command, so that gives up sooner.
 */
const SPIRE_TIMEOUT_MS = { agent: 20_000, registry: 20_000, cli: 5000 };

/** Each provider's code loads only when it is the one in use. */
export async function openSource(config: TlsConfig, holder: Holder): Promise<Source> {
  const { source, trustDomain, env } = config;
  switch (source.provider) {
    case "file":
      return (await import("./file.js")).fileSource(source, holder);
    case "vault":
      return (await import("./vault.js")).vaultSource(source, holder, trustDomain, env);
    case "spire": {
      const { SpireSource } = await import("./spire.js");
      const timeoutMs = source.timeoutMs ?? SPIRE_TIMEOUT_MS[holder.kind];
      return new SpireSource(source.endpoint, holder.name, timeoutMs);
    }
    case "local":
      return (await import("./local.js")).localSource(source, holder, trustDomain, env);
    case "join":
      return new (await import("./join.js")).JoinSource(source, holder, env);
  }
}
