import { constants, createPrivateKey, type X509Certificate } from "node:crypto";
import { type ConnectionOptions, createSecureContext, type SecureContext, type SecureContextOptions } from "node:tls";
import { isDeepStrictEqual } from "node:util";
import type { Peer } from "../net/client.js";
import { wrongPeer } from "../net/tls-failure.js";
import { validityProblem } from "../net/validity.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { type EntityBundle, type Identity, type TrustUpdate, trustDomainOf } from "../protocol/identity.js";
import { LIMITS } from "../protocol/limits.js";
import type { CertificateStanding } from "../protocol/registration.js";
import { readBytes } from "../system/files.js";
import type { Logger } from "../system/log.js";
import { expiryOf, fingerprintOf, parseCertificates, spiffeIdOf, subjectOf, toPem } from "./certificates.js";
import type { TlsConfig } from "./config.js";
import { checkServer } from "./server-check.js";
import { openSource } from "./sources/open.js";
import type { Credentials, Holder, Source } from "./sources/source.js";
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
  /** Those of them that came with its certificate, without any from MCP_MESH_TLS_CA. */
  issued: X509Certificate[] = [];
  readonly #listeners = new Set<() => void>();
  #source: Source | undefined;
  #credentials: Credentials = {};
  #chain: X509Certificate[] = [];
  #registered: readonly EntityBundle[] = [];
  /** It only grows, and no further than the registry's list of machines, because a revocation is never undone. */
  readonly #revoked = new Set<string>();
  #latestUpdate: TrustUpdate | undefined;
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

  /** Gets the first certificate, or throws. `signal` ends the wait for a source that has none yet. */
  async start(signal?: AbortSignal): Promise<void> {
    this.#source = await openSource(this.config, this.holder);
    try {
      await this.#source.ready?.((notice) => this.log.warn(notice), signal);
      await this.#fetch();
    } catch (error) {
      this.close();
      throw error;
    }
    this.#timer = setInterval(() => this.#isDue() && this.renew(), TICK_MS).unref();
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
        if (problem !== this.#lastProblem) {
          this.log.error(problem);
        }
        this.#lastProblem = problem;
        if (!this.#source?.passive) {
          this.#renewAt = Date.now() + Math.min(MAX_RETRY_MS, this.#lifeLeft() / 10);
        }
      })
      .finally(() => {
        this.#renewing = undefined;
      });
    return this.#renewing;
  }

  /** A certificate that the registry issued may be from a CA that has since been replaced, so a refusal calls for a new one. */
  recheck(): void {
    if (this.config.source.provider === "join") {
      this.#renewAt = 0;
    }
  }

  /** Takes in what the registry says. */
  follow(update: TrustUpdate): void {
    this.#latestUpdate = update;
    this.revoke(update.revoked ?? []);
    this.trustEntities(update.entities);
  }

  /** Refuses the certificates of these machines from now on. */
  revoke(machines: readonly string[]): void {
    const fresh = machines.filter((id) => !this.#revoked.has(id));
    for (const id of fresh) {
      this.#revoked.add(id);
    }
    if (fresh.length > 0) {
      this.#rebuild();
    }
  }

  /** Whether neither its entity nor its machine has been revoked. */
  trusts({ entity, machine }: Pick<Identity, "entity" | "machine">): boolean {
    return this.trust.has(entity) && !(machine && this.#revoked.has(machine));
  }

  /** Whether it is our own entity or the registry's, as opposed to another partner of the mesh. */
  isOfTheMesh(entity: string): boolean {
    return entity === this.identity?.entity || entity === this.#latestUpdate?.registry.entity;
  }

  /** What the registry must know of this process before it replaces its CA. */
  get standing(): CertificateStanding {
    const issuer = this.trust.anchorOf(this.#chain)?.certificate;
    return {
      issuer: issuer ? fingerprintOf(issuer) : "",
      trusts: this.configured.slice(0, LIMITS.reportedAuthorities).map(fingerprintOf),
      follows: this.#source?.isStale !== undefined,
    };
  }

  /** Replaces the entities that are trusted beside the configured CAs. */
  trustEntities(entities: readonly EntityBundle[]): void {
    if (isDeepStrictEqual(entities, this.#registered)) {
      return;
    }
    this.#registered = entities;
    this.#rebuild();
  }

  /** Who presented a chain that OpenSSL has accepted, or why they are refused all the same. */
  identify(chain: readonly X509Certificate[]): Identity | { refusal: string } {
    const [leaf] = chain;
    const anchor = this.trust.anchorOf(chain);
    if (!leaf || !anchor) {
      const signer = this.trust.signerOf(chain);
      if (leaf && signer) {
        const claim = spiffeIdOf(leaf) ?? "a holder without a SPIFFE ID";
        return { refusal: `is from the entity "${signer.entity}", which may not vouch for ${claim}` };
      }
      return { refusal: "is not from a CA that this mesh trusts" };
    }
    const identity = identityOf(leaf, anchor.entity);
    if (!this.trusts(identity)) {
      return { refusal: "is that of a machine that has been revoked" };
    }
    const domain = trustDomainOf(identity.id);
    const ownDomain = trustDomainOf(this.identity?.id);
    if (domain && domain === ownDomain && identity.entity !== this.identity?.entity && !anchor.configured) {
      return {
        refusal: `is from the entity "${anchor.entity}" but claims our trust domain, ${domain} (MCP_MESH_TRUST_DOMAIN)`,
      };
    }
    return identity;
  }

  /** Whether an identity's id is a SPIFFE ID in a trust domain of its own entity. A CA can write any other, too. */
  ownsSpiffeId({ entity, id }: Identity): boolean {
    const domain = trustDomainOf(id);
    if (!domain) {
      return false;
    }
    const ownDomain = trustDomainOf(this.identity?.id) ?? this.config.trustDomain;
    return domain === ownDomain ? entity === this.identity?.entity : this.trust.isOwner(entity, domain);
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
    const checkServerIdentity: ConnectionOptions["checkServerIdentity"] = (host, certificate) => {
      const chain = chainOf(certificate);
      const identity = this.identify(chain);
      if ("refusal" in identity) {
        return wrongPeer(`its certificate ${identity.refusal}`);
      }
      return checkServer({ host, certificate, identity, anchor: this.trust.anchorOf(chain) }, expect, this.config);
    };
    // Left to Node, each connection would parse the key and the CAs again, and a burst of timeouts opens many.
    this.#clientContext ??= createSecureContext(this.contextOptions);
    return { secureContext: this.#clientContext, checkServerIdentity, maxCachedSessions: 0 };
  }

  #isDue(): boolean {
    // This is the wall clock, which unlike a timer goes on while a laptop sleeps.
    if (Date.now() >= this.#renewAt) {
      return true;
    }
    try {
      return !this.#lastProblem && this.#source?.isStale?.(this.#latestUpdate?.authorities) === true;
    } catch {
      // Renewing meets the same problem, and reports it.
      return true;
    }
  }

  async #fetch(): Promise<void> {
    const { caFile } = this.config;
    const { revoked = [], ...fetched } = (await this.#source?.fetch()) ?? {};
    const extra = caFile ? toPem(parseCertificates(readBytes(caFile), caFile)) : "";
    const credentials = { ...fetched, ca: [fetched.ca, extra].filter(Boolean).join("\n") };
    if (!isDeepStrictEqual(credentials, this.#credentials)) {
      this.#adopt(credentials);
      this.issued = fetched.ca ? parseCertificates(fetched.ca, "The CA") : [];
    }
    this.revoke(revoked);
    this.#lastProblem = undefined;
    if (!this.#source?.passive) {
      this.#renewAt = Date.now() + this.#lifeLeft() / 2;
    }
  }

  #adopt(credentials: Credentials): void {
    const { cert, key, ca } = credentials;
    const chain = cert ? parseCertificates(cert, "The certificate") : [];
    const [leaf] = chain;
    const problem = leaf && (keyProblem(leaf, key) ?? validityProblem(leaf));
    if (problem) {
      throw new MeshError(`The certificate "${subjectOf(leaf)}" ${problem}.`, { code: "INVALID_CERTIFICATE" });
    }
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
      if (soon) {
        this.log.warn(`The CA "${subjectOf(authority)}" expires on ${authority.validTo}`);
      }
    }
    if (leaf && this.#chain.length > 0) {
      this.log.info(`Now using the certificate ${leaf.serialNumber}, valid until ${leaf.validTo}`);
    }
    [this.#credentials, this.#chain, this.configured] = [credentials, chain, configured];
    this.#rebuild();
  }

  #rebuild(): void {
    const [leaf] = this.#chain;
    const reported = this.trust.problems;
    this.trust = new Trust(this.configured, this.#registered, this.#credentials.federated, this.#chain);
    for (const problem of this.trust.problems) {
      if (!reported.includes(problem)) {
        this.log.warn(problem);
      }
    }
    this.#clientContext = undefined;
    // A partner's agent learns its entity's name only from the registry.
    this.identity = leaf && identityOf(leaf, this.trust.anchorOf(this.#chain)?.entity ?? "");
    for (const listener of this.#listeners) {
      listener();
    }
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
