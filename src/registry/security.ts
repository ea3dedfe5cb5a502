import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../protocol/errors.js";
import type { EntityBundle, Identity, TrustUpdate } from "../protocol/identity.js";
import type { Logger } from "../system/log.js";
import { entityOf } from "../tls/certificates.js";
import { bundleOf, type Entity, readEntities } from "../tls/entities.js";
import { Gate } from "../tls/gate.js";
import type { MeshTls } from "../tls/mesh-tls.js";
import type { Directory } from "./directory.js";
import type { Member } from "./member.js";
import type { Peers } from "./stores/store.js";

const POLL_MS = 1000;

/** The registry's side of a mesh on TLS: it follows the folder of entities, and tells its agents whom to trust. */
export class Security {
  readonly gate: Gate;
  entities: Entity[] = [];
  readonly #timer: NodeJS.Timeout;
  #bundles: EntityBundle[] = [];
  #problems: string[] = [];

  constructor(
    readonly tls: MeshTls,
    readonly folder: string,
    readonly directory: Directory,
    readonly log: Logger,
    readonly peers: Peers | undefined,
  ) {
    this.gate = new Gate(tls);
    this.reload();
    this.#timer = setInterval(() => this.reload(), POLL_MS).unref();
  }

  close(): void {
    clearInterval(this.#timer);
  }

  isOwn(identity: Identity | undefined): boolean {
    return identity !== undefined && identity.entity === this.tls.identity?.entity;
  }

  trustFor({ rotation }: Member): TrustUpdate | undefined {
    return this.tls.identity && { entities: this.#bundles, registry: this.tls.identity, rotation };
  }

  /** Why a caller may not act as, or take the name of, an agent; undefined if it may. */
  objection(caller: Identity | undefined, agentId: string, name?: string): string | undefined {
    const known = this.directory.members.get(agentId);
    if (known && known.record.identity?.entity !== caller?.entity)
      return `The agent ${agentId} belongs to another entity.`;
    if (name === undefined || this.isOwn(caller) || known?.name === name) return undefined;
    const taken = [...this.directory.members.values()].some(
      (member) => member.name === name && this.isOwn(member.record.identity),
    );
    return taken ? `The name ${name} belongs to an agent of another entity.` : undefined;
  }

  reload(): void {
    let found: ReturnType<typeof readEntities>;
    try {
      found = readEntities(this.folder, this.tls.configured, this.peers?.entities);
    } catch (error) {
      found = { entities: [], problems: [`No entity is trusted: ${messageOf(error)}`] };
    }
    for (const problem of found.problems)
      if (!this.#problems.some((old) => old.split(":")[0] === problem.split(":")[0])) this.log.warn(problem);
    this.#problems = found.problems;
    this.entities = found.entities;

    const partners = found.entities.map(bundleOf);
    const bundles = [...this.tls.configured.map((ca) => ({ name: entityOf(ca), pem: String(ca) })), ...partners];
    if (isDeepStrictEqual(bundles, this.#bundles)) return;
    this.#bundles = bundles;
    this.tls.trustEntities(partners);
    this.log.info(`Trusted entities: ${[...new Set(bundles.map(({ name }) => name))].join(", ")}`);
    for (const member of this.directory.members.values()) {
      const { identity } = member.record;
      const trusted = identity ? this.tls.trust.has(identity.entity) : this.tls.config.mode === "auto";
      if (trusted) member.wake();
      else this.directory.withdraw(member, "unhealthy", "its entity is not trusted");
    }
  }

  /** Has an entity's agents, or all agents, get new certificates. Resolves to how many were told. */
  async rotate(entity: string | undefined): Promise<number> {
    const members = [...this.directory.members.values()].filter(({ healthy, record: { identity } }) => {
      return healthy && identity && (entity ?? identity.entity) === identity.entity;
    });
    if ((entity ?? this.tls.identity?.entity) === this.tls.identity?.entity) await this.tls.renew();
    for (const member of members) {
      member.rotation = Date.now();
      this.directory.events.add("rotate", member, {});
      member.wake();
    }
    return members.length;
  }
}
