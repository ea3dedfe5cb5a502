import { constants, createPrivateKey, type X509Certificate } from "node:crypto";
import {
  type ConnectionOptions,
  checkServerIdentity,
  createSecureContext,
  type SecureContext,
  type SecureContextOptions,
} from "node:tls";
import { isDeepStrictEqual } from "node:util";
import type { Peer } from "../net/client.js";
import { validityProblem } from "../net/validity.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { type EntityBundle, type Identity, sameIdentity } from "../protocol/identity.js";
import { readBytes } from "../system/files.js";
import type { Logger } from "../system/log.js";
import { expiryOf, parseCertificates, spiffeIdOf, subjectOf, toPem } from "./certificates.js";
import type { TlsConfig } from "./config.js";
import { type Credentials, type Holder, openSource, type Source } from "./sources/source.js";
import { chainOf, identityOf, Trust } from "./trust.js";

const TICK_MS = 1000;
const MAX_RETRY_MS = 60_000;
const CA_WARNING_MS = 30 * 86_400_000;

/** A process's certificate and the CAs that it trusts, both kept current. Listeners and clients follow `onChange`. */
export class MeshTls {
  trust = new Trust([], []);
  /** Undefined for a command that has no certificate. */
  identity: Identity | undefined;
  /** The CAs from this process's own settings. */
  configured: X509Certificate[] = [];
  readonly #listeners = new Set<() => void>();
  #source: Source | undefined;
  #credentials: Credentials = {};
  #chain: X509Certificate[] = [];
  #registered: readonly EntityBundle[] = [];
  #clientContext: SecureContext | undefined;
  #timer: NodeJS.Timeout | undefined;
  #renewAt = 0;
  #renewing: Promise<void> | undefined;
  #lastProblem: string | undefined;

  constructor(
    readonly config: TlsConfig,
    readonly holder: Holder,
    readonly log: Logger,
  ) {}

  /** Gets the first certificate, or throws. */
  async start(): Promise<void> {
    this.#source = await openSource(this.config, this.holder);
    await this.#fetch().catch((error) => {
      this.close();
      throw error;
    });
    // Checked against the wall clock, which unlike a timer goes on while a laptop sleeps.
    this.#timer = setInterval(() => Date.now() >= this.#renewAt && this.renew(), TICK_MS).unref();
  }

  close(): void {
    clearInterval(this.#timer);
    this.#source?.close?.();
  }

  onChange(listener: () => void): void {
    this.#listeners.add(listener);
  }

  /** If it fails, the current certificate stays in use and it is tried again. */
  renew(): Promise<void> {
    this.#renewing ??= this.#fetch()
      .catch((error) => {
        const problem = `Cannot renew the certificate: ${messageOf(error)}`;
        if (problem !== this.#lastProblem) this.log.error(problem);
        this.#lastProblem = problem;
        if (!this.#source?.passive) this.#renewAt = Date.now() + Math.min(MAX_RETRY_MS, this.#lifeLeft() / 10);
      })
      .finally(() => {
        this.#renewing = undefined;
      });
    return this.#renewing;
  }

  /** Replaces the entities that are trusted beside the configured CAs. */
  trustEntities(entities: readonly EntityBundle[]): void {
    if (isDeepStrictEqual(entities, this.#registered)) return;
    this.#registered = entities;
    this.#rebuild();
  }

  /** Who presented a chain that OpenSSL has accepted, or why they are refused all the same. */
  identify(chain: readonly X509Certificate[]): Identity | { refusal: string } {
    const [leaf] = chain;
    const anchor = this.trust.anchorOf(chain);
    if (!leaf || !anchor) return { refusal: "is not from a CA that this mesh trusts" };
    const identity = identityOf(leaf, anchor.entity);
    const [domain, ownDomain] = [identity, this.identity].map(
      (each) => /^spiffe:\/\/([^/]+)/.exec(each?.id ?? "")?.[1],
    );
    if (domain && domain === ownDomain && identity.entity !== this.identity?.entity && !anchor.configured) {
      return {
        refusal: `is from the entity "${anchor.entity}" but claims our trust domain, ${domain} (MCP_MESH_TRUST_DOMAIN)`,
      };
    }
    return identity;
  }

  get contextOptions(): SecureContextOptions {
    const { cert, key } = this.#credentials;
    return {
      cert,
      key,
      ca: this.trust.pem || undefined,
      minVersion: "TLSv1.2",
      // A resumed session shows no chain, and would carry old trust past a revocation.
      secureOptions: constants.SSL_OP_NO_TICKET,
    };
  }

  /** For dialling a peer, which must then prove to be the one expected. */
  clientOptions({ expect }: Peer): ConnectionOptions & { maxCachedSessions: number } {
    const check: ConnectionOptions["checkServerIdentity"] = (host, certificate) => {
      const chain = chainOf(certificate);
      const found = this.identify(chain);
      if ("refusal" in found) return new Error(`its certificate ${found.refusal}`);
      const impostor = (expected: string): Error =>
        new Error(`its certificate is that of ${found.entity}/${found.name}, not ${expected}`);
      const { registryId } = this.config;

      if (expect === "registry") {
        // A partner cannot stand in for the registry, and neither can an agent or a command of our own.
        const member =
          /^spiffe:\/\/[^/]+\/(agent|cli)\/[^/]+$/.test(found.id) && this.config.source.provider !== "spire";
        if (!this.trust.anchorOf(chain)?.configured || (registryId ? found.id !== registryId : member))
          return impostor("the registry");
        if (registryId) return undefined;
      } else if (expect?.id !== undefined) {
        return sameIdentity(found, { entity: expect.entity, id: expect.id })
          ? undefined
          : impostor(`${expect.entity}'s ${expect.id}`);
      } else if (expect && found.entity !== expect.entity) return impostor(`one of ${expect.entity}`);
      // SPIRE's certificates name no host. Only the registry's word or its SPIFFE ID can pin those down.
      const hostless =
        expect !== "registry" && this.config.source.provider === "spire" && chain[0] && spiffeIdOf(chain[0]);
      return hostless ? undefined : checkServerIdentity(host, certificate);
    };
    // Left to Node, each connection would parse the key and the CAs again, and a burst of timeouts opens many.
    this.#clientContext ??= createSecureContext(this.contextOptions);
    return { secureContext: this.#clientContext, checkServerIdentity: check, maxCachedSessions: 0 };
  }

  async #fetch(): Promise<void> {
    const { caFile } = this.config;
    const fetched = (await this.#source?.fetch()) ?? {};
    const extra = caFile ? toPem(parseCertificates(readBytes(caFile), caFile)) : "";
    const credentials = { ...fetched, ca: [fetched.ca, extra].filter(Boolean).join("\n") };
    if (!isDeepStrictEqual(credentials, this.#credentials)) this.#adopt(credentials);
    this.#lastProblem = undefined;
    if (!this.#source?.passive) this.#renewAt = Date.now() + this.#lifeLeft() / 2;
  }

  #adopt(credentials: Credentials): void {
    const { cert, key, ca } = credentials;
    const chain = cert ? parseCertificates(cert, "The certificate") : [];
    const [leaf] = chain;
    const problem = leaf && (keyProblem(leaf, key) ?? validityProblem(leaf));
    if (problem)
      throw new MeshError(`The certificate "${subjectOf(leaf)}" ${problem}.`, { code: "INVALID_CERTIFICATE" });
    if (!ca && this.holder.kind !== "cli") {
      throw new MeshError("TLS is on, but there is no CA to check peers against.", {
        code: "INVALID_CONFIG",
        hint: "Set MCP_MESH_TLS_CA.",
      });
    }

    const configured = ca ? parseCertificates(ca, "The CA") : [];
    for (const authority of credentials.ca === this.#credentials.ca ? [] : configured) {
      // SPIRE's CAs last a day or so by design, and it replaces them itself.
      const soon = expiryOf(authority) < Date.now() + CA_WARNING_MS && this.config.source.provider !== "spire";
      if (soon) this.log.warn(`The CA "${subjectOf(authority)}" expires on ${authority.validTo}`);
    }
    if (leaf && this.#chain.length > 0)
      this.log.info(`Now using the certificate ${leaf.serialNumber}, valid until ${leaf.validTo}`);
    [this.#credentials, this.#chain, this.configured] = [credentials, chain, configured];
    this.#rebuild();
  }

  #rebuild(): void {
    const [leaf] = this.#chain;
    this.trust = new Trust(this.configured, this.#registered);
    this.#clientContext = undefined;
    // A partner's agent learns its entity's name only from the registry.
    this.identity = leaf && identityOf(leaf, this.trust.anchorOf(this.#chain)?.entity ?? "");
    for (const listener of this.#listeners) listener();
  }

  #lifeLeft(): number {
    return this.#chain[0] ? Math.max(0, expiryOf(this.#chain[0]) - Date.now()) : 0;
  }
}

function keyProblem(leaf: X509Certificate, key = ""): string | undefined {
  try {
    return leaf.checkPrivateKey(createPrivateKey(key)) ? undefined : "does not go with its key";
  } catch {
    return "has a key that is not an unencrypted private key in PEM";
  }
}
