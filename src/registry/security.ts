import type { X509Certificate } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../protocol/errors.js";
import type { Identity, TrustUpdate } from "../protocol/identity.js";
import type { CertificateStanding } from "../protocol/registration.js";
import type { Logger } from "../system/log.js";
import { TlsAcceptor } from "../tls/acceptor.js";
import { entityOf, fingerprintOf } from "../tls/certificates.js";
import { bundleOf, type Entity, readEntities } from "../tls/entities.js";
import type { MeshTls } from "../tls/mesh-tls.js";
import type { Directory } from "./directory/directory.js";
import type { Member } from "./directory/member.js";
import type { Machines } from "./machines/machines.js";
import type { Cluster } from "./stores/store.js";

const POLL_MS = 1000;

interface SecurityParts {
  tls: MeshTls;
  /** The folder of entities. */
  folder: string;
  directory: Directory;
  log: Logger;
  cluster: Cluster | undefined;
  machines: Machines | undefined;
}

/** The registry's side of a mesh on TLS: it follows the stored entities and machines, and tells its agents whom to trust. */
export class Security {
  readonly tls: MeshTls;
  readonly folder: string;
  readonly directory: Directory;
  readonly cluster: Cluster | undefined;
  /** Set if the registry has a CA of its own. */
  readonly machines: Machines | undefined;
  readonly acceptor: TlsAcceptor;
  entities: Entity[] = [];
  problems: string[] = [];
  /** What every agent is told alike. It is replaced only when it changes. */
  announcement: Omit<TrustUpdate, "registry" | "rotation"> = { entities: [] };
  readonly #log: Logger;
  readonly #timer: NodeJS.Timeout;

  constructor({ tls, folder, directory, log, cluster, machines }: SecurityParts) {
    this.tls = tls;
    this.folder = folder;
    this.directory = directory;
    this.cluster = cluster;
    this.machines = machines;
    this.acceptor = new TlsAcceptor(tls);
    this.#log = log;
    this.reload();
    this.#timer = setInterval(() => this.reload(), POLL_MS).unref();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  isOwn(identity: Identity | undefined): boolean {
    return identity !== undefined && identity.entity === this.tls.identity?.entity;
  }

  trustFor({ rotation }: Pick<Member, "rotation">): TrustUpdate | undefined {
    return this.tls.identity && { ...this.announcement, registry: this.tls.identity, rotation };
  }

  /**
   * Where an agent that does not say so stands with our CAs. One that was given our CA along with its certificate
   * trusts those that existed then.
   */
  standingOf(chain: readonly X509Certificate[]): CertificateStanding | undefined {
    const [leaf] = chain;
    // Finding the CA verifies signatures, which only a registry that can replace its CA has a use for.
    const anchor = this.machines && this.tls.trust.anchorOf(chain);
    if (!leaf || !anchor) {
      return undefined;
    }
    const issuer = fingerprintOf(anchor.certificate);
    const existed = (ca: X509Certificate): boolean => Date.parse(ca.validFrom) < Date.parse(leaf.validFrom);
    const trusts = anchor.configured ? this.tls.configured.filter(existed).map(fingerprintOf) : [];
    return { issuer, trusts, follows: false };
  }

  reload(): void {
    const { tls, directory, machines } = this;
    machines?.reload();
    this.#readEntities();

    const partners = this.entities.map(bundleOf);
    const rights = new Map(this.entities.map((entity) => [entity.name, entity.rights]));
    const announcement = {
      entities: [...tls.configured.map((ca) => ({ name: entityOf(ca), pem: String(ca) })), ...partners],
      restricted: this.entities.filter((entity) => entity.rights.restricted).map(({ name }) => name),
      revoked: machines?.revoked,
      authorities: machines && tls.issued.map(fingerprintOf),
    };
    if (isDeepStrictEqual(announcement, this.announcement) && isDeepStrictEqual(rights, directory.partners.rights)) {
      return;
    }
    this.announcement = announcement;
    tls.revoke(announcement.revoked ?? []);
    tls.trustEntities(partners);
    this.#log.info(`Trusted entities: ${[...new Set(announcement.entities.map(({ name }) => name))].join(", ")}`);
    for (const member of directory.members.values()) {
      this.#review(member);
    }
    // Last, or a revoked partner's tools would for a moment count as those of an entity without restrictions.
    directory.setEntities(tls.identity?.entity, rights);
  }

  /** Has an entity's agents, or all agents, get new certificates. Resolves to how many were told. */
  async rotate(entity: string | undefined): Promise<number> {
    const isAffected = (identity: Identity | undefined): boolean =>
      identity !== undefined && (entity === undefined || identity.entity === entity);
    const members = [...this.directory.members.values()].filter(
      ({ healthy, record }) => healthy && isAffected(record.identity),
    );
    if (isAffected(this.tls.identity)) {
      await this.tls.renew();
    }
    for (const member of members) {
      member.rotation = Date.now();
      this.directory.events.add("rotate", member, {});
      member.wake();
    }
    return members.length;
  }

  #readEntities(): void {
    let found: ReturnType<typeof readEntities>;
    try {
      found = readEntities(this.folder, this.tls.configured, this.cluster?.entities);
    } catch (error) {
      found = { entities: [], problems: [`No entity is trusted: ${messageOf(error)}`] };
    }
    for (const problem of found.problems) {
      // Only the text before the colon is compared. The rest may hold the current time.
      const subject = problem.split(":")[0];
      if (!this.problems.some((old) => old.split(":")[0] === subject)) {
        this.#log.warn(problem);
      }
    }
    this.problems = found.problems;
    this.entities = found.entities;
  }

  /** Tells a member of a change of trust, or puts it out of the mesh. */
  #review(member: Member): void {
    const { identity } = member.record;
    if (identity ? this.tls.trusts(identity) : this.tls.config.mode === "auto") {
      member.wake();
      return;
    }
    const isRevokedMachine = identity && this.tls.trust.has(identity.entity);
    this.directory.withdraw(
      member,
      "unhealthy",
      isRevokedMachine ? "its machine has been revoked" : "its entity is not trusted",
    );
  }
}
