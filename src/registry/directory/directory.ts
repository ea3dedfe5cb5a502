import { hash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { Identity } from "../../protocol/identity.js";
import { LIMITS } from "../../protocol/limits.js";
import type { Rights } from "../../protocol/partners.js";
import type { Registration } from "../../protocol/registration.js";
import { atMost } from "../../system/caches.js";
import type { Logger } from "../../system/log.js";
import type { RegistryConfig } from "../config.js";
import { namesOnly, sizeOf } from "../stores/records.js";
import type { AgentRecord, Departure, Store } from "../stores/store.js";
import { isThisMachine, thisMachine } from "../this-machine.js";
import { CapabilityIndex } from "./capability-index.js";
import { findCycle } from "./cycles.js";
import { Departed } from "./departed.js";
import { EventLog } from "./events.js";
import { buildOfferings, Member, type Offering, type Query } from "./member.js";
import { PushQueue } from "./push-queue.js";
import { fitQuotas } from "./quotas.js";
import { announceRewiring } from "./rewiring.js";

type Timing = Pick<RegistryConfig, "expiryMs" | "retentionMs">;

/** An agent that asks for a slow heartbeat may miss this many before it expires. */
const MISSED_HEARTBEATS = 3;
const EVENT_AGE_MS = 24 * 3_600_000;
const LEFT_ELSEWHERE: Departure = { event: "unhealthy", reason: "it has left the mesh" };

/** Who is in the mesh and what they are wired to. Every method is synchronous, so none sees another half done. */
export class Directory {
  readonly members = new Map<string, Member>();
  readonly index = new CapabilityIndex();
  readonly partners = this.index.partners;
  readonly events = new EventLog();
  readonly pushes = new PushQueue();
  /** Called when an agent has become healthy, through this replica or another. */
  onJoin: ((member: Member) => void) | undefined;
  readonly #timing: Timing;
  readonly #store: Store;
  readonly #log: Logger;
  readonly #departed: Departed;
  /** When each forgotten agent's record was last changed. It is kept only if there may be other replicas. */
  readonly #forgotten = new LRUCache<string, number>(atMost(LIMITS.forgottenAgents));
  readonly #machine = thisMachine();
  #restoring = false;

  constructor(timing: Timing, store: Store, log: Logger) {
    this.#timing = timing;
    this.#store = store;
    this.#log = log;
    this.#departed = new Departed(
      {
        isNeededForClaim: (member) => this.#isNeededForClaim(member),
        keepNamesOnly: (member) => this.#keepNamesOnly(member),
        forget: (member) => this.forget(member),
      },
      log,
    );
  }

  /**
   * Loads what an earlier process stored. Its healthy agents count as having just sent a heartbeat. No unhealthy one is
   * dropped until `finishRestoring`, because it takes the entities to tell which of them hold claims.
   */
  restore(records: readonly AgentRecord[]): void {
    this.#restoring = true;
    const healthy = records.filter(({ status }) => status === "healthy");
    const unhealthy = records.filter(({ status }) => status !== "healthy").sort((a, b) => a.updatedAt - b.updatedAt);
    for (const record of [...healthy, ...unhealthy]) {
      this.#load(record);
    }
  }

  finishRestoring(): void {
    this.#restoring = false;
    this.#trimDeparted();
  }

  /** Takes the partners' rights as they are now, and rewires the mesh by them. */
  setEntities(ownEntity: string | undefined, rights: ReadonlyMap<string, Rights>): void {
    this.partners.reset(ownEntity, rights, this.members.values());
    this.#rewire([], [], this.index.queriesAbout());
  }

  /** Admits or updates an agent, or says why not. */
  register(registration: Registration, identity?: Identity): Member | { problem: string } {
    const known = this.members.get(registration.agent_id);
    const digest = digestOf({ registration, identity });
    const runsOn = isThisMachine(registration.http_host) ? this.#machine : undefined;
    if (known?.healthy && known.digest === digest) {
      if (runsOn && !known.record.runsOn) {
        known.record = { ...known.record, runsOn };
        this.#store.put(known.record);
      }
      this.touch(known);
      return known;
    }
    const healthyCount = this.members.size - this.#departed.size;
    if (!known?.healthy && healthyCount >= LIMITS.agents) {
      return { problem: `the mesh is full at ${LIMITS.agents} agents` };
    }

    const now = this.#timeOfChange(registration.agent_id);
    const record: AgentRecord = {
      registration,
      identity,
      runsOn,
      status: "healthy",
      createdAt: known?.record.createdAt ?? now,
      updatedAt: now,
    };
    const member = known ?? new Member(record);
    const offerings = buildOfferings(member, record);
    const cycle = findCycle(this.index, offerings);
    if (cycle) {
      return { problem: `dependencies: required dependencies form a cycle: ${cycle.join(" → ")}` };
    }

    const problem = this.#makeRoom(record);
    if (problem) {
      return { problem };
    }

    this.#store.put(record);
    this.#admit(member, record, offerings, digest);
    this.touch(member);
    return member;
  }

  /** Notes a heartbeat, and tells the other replicas of it. */
  touch(member: Member): void {
    this.noteHeartbeat(member);
    this.#store.cluster?.shareHeartbeat(member.id);
  }

  /** Notes a heartbeat that this replica or another has received. */
  noteHeartbeat(member: Member): void {
    member.lastSeen = Date.now();
    this.#postponeExpiry(member);
  }

  /** Stops offering an agent. It stays listed as unhealthy until it is purged or registers again. */
  withdraw(member: Member, event: Departure["event"], reason: string): void {
    if (!member.healthy) {
      return;
    }
    this.#markUnhealthy(member, withDeparture(member.record, { event, reason }, this.#timeOfChange(member.id)));
    this.#store.put(member.record);
    this.#trimDeparted();
  }

  /**
   * Follows a record that the store holds, which another replica may have written. If what we know is newer, the store
   * has lost that, as a standby that lagged does, and gets it back.
   */
  adopt(record: AgentRecord): void {
    const id = record.registration.agent_id;
    const known = this.members.get(id);
    const isOutdated = record.updatedAt < this.#lastChangeOf(id);
    if (known && isOutdated) {
      this.#store.put(known.record);
    } else if (record.status === "unhealthy") {
      if (known?.healthy) {
        this.#markUnhealthy(known, record);
      } else if (known?.record.updatedAt !== record.updatedAt) {
        this.#load(record);
      }
    } else if (isOutdated) {
      const left = withDeparture(record, LEFT_ELSEWHERE, this.#timeOfChange(id));
      this.#load(left);
      this.#store.put(left);
    } else if (known?.healthy && known.digest === digestOf(record) && known.record.createdAt === record.createdAt) {
      // Our next change must count as newer than this one.
      known.record = record;
    } else {
      const member = known ?? new Member(record);
      this.#admit(member, record, buildOfferings(member, record));
      this.noteHeartbeat(member);
    }
    this.#trimDeparted();
  }

  /** Follows another replica, which has purged an agent. That can happen before we have read that it left. */
  adoptPurge(id: string): void {
    const known = this.members.get(id);
    if (known?.healthy) {
      this.#markUnhealthy(known, withDeparture(known.record, LEFT_ELSEWHERE, known.record.updatedAt + 1));
    }
    if (known) {
      this.#remove(known);
    }
  }

  /** The store lacks an agent after we were out of touch with it. It gets back those that the mesh cannot do without. */
  restoreMissing(id: string): void {
    const known = this.members.get(id);
    if (known && (known.healthy || this.#isNeededForClaim(known))) {
      this.#store.put(known.record);
    } else if (known) {
      this.#remove(known);
    }
  }

  /**
   * Expires agents whose heartbeats have stopped, and purges those that left long ago. If this registry may have
   * `missedHeartbeats`, nobody expires, and every healthy agent counts as having just sent one.
   */
  sweep(missedHeartbeats = false): void {
    const now = Date.now();
    const monotonicNow = performance.now();
    for (const member of this.members.values()) {
      if (member.healthy) {
        if (missedHeartbeats) {
          this.#postponeExpiry(member);
        } else if (member.expiresAt < monotonicNow) {
          this.withdraw(member, "unhealthy", "its heartbeats stopped");
        }
      } else if (now - member.record.updatedAt >= this.#timing.retentionMs && !this.#isNeededForClaim(member)) {
        this.forget(member);
      }
    }
    this.events.dropBefore(now - EVENT_AGE_MS);
  }

  /** Has every healthy agent count as having just sent a heartbeat. */
  postponeExpiries(): void {
    for (const member of this.members.values()) {
      this.#postponeExpiry(member);
    }
  }

  /** Drops all that is known of an unhealthy agent. */
  forget(member: Member): void {
    if (this.members.get(member.id) !== member) {
      return;
    }
    this.events.add("expire", member, {});
    this.#remove(member);
    this.#store.delete(member.id);
  }

  /** Takes in a stored record without an event. If its agent is known, that is unhealthy. */
  #load(record: AgentRecord): void {
    const member = new Member(record);
    member.offerings = buildOfferings(member, record);
    const known = this.members.get(member.id);
    const stale = this.#updateClaims(known?.offerings ?? [], member.offerings);
    if (known) {
      this.#departed.delete(known);
    }
    this.members.set(member.id, member);
    if (member.healthy) {
      member.digest = digestOf(record);
      this.#postponeExpiry(member);
      this.index.replace([], member.offerings, stale);
    } else {
      this.#departed.add(member);
      this.#rewire([], [], stale);
    }
  }

  #remove(member: Member): void {
    this.members.delete(member.id);
    this.#departed.delete(member);
    if (this.#store.cluster) {
      this.#forgotten.set(member.id, member.record.updatedAt);
    }
    this.#rewire([], [], this.#updateClaims(member.offerings, []));
  }

  #trimDeparted(): void {
    if (!this.#restoring) {
      this.#departed.trim();
    }
  }

  #keepNamesOnly(member: Member): void {
    const reduced = namesOnly(member.record);
    if (sizeOf(reduced) < sizeOf(member.record)) {
      member.record = reduced;
      member.offerings = buildOfferings(member, reduced);
      this.#store.put(reduced);
    }
  }

  /** However long an agent of ours is down, a partner must not stand in for it. */
  #isNeededForClaim(member: Member): boolean {
    return this.partners.anyRestricted && this.partners.holdsLastClaim(member);
  }

  #lastChangeOf(id: string): number {
    return this.members.get(id)?.record.updatedAt ?? this.#forgotten.get(id) ?? 0;
  }

  /** Later than the change before it, whatever the replicas' clocks say, so that an agent's records have an order. */
  #timeOfChange(id: string): number {
    return Math.max(Date.now(), this.#lastChangeOf(id) + 1);
  }

  /** Holds a restricted partner to its quotas, and says why if it is over one. */
  #makeRoom(record: AgentRecord): string | undefined {
    const entity = record.identity?.entity;
    if (!this.partners.isRestricted(entity)) {
      return undefined;
    }
    const others = [...this.members.values()].filter(
      (member) => member.entity === entity && member.id !== record.registration.agent_id,
    );
    const room = fitQuotas(record, others);
    if ("problem" in room) {
      return room.problem;
    }
    for (const member of room.forget) {
      this.forget(member);
    }
    return undefined;
  }

  /** Gives the queries in which a partner's standing may have changed. */
  #updateClaims(leaving: readonly Offering[], joining: readonly Offering[]): Query[] {
    const flipped = this.partners.updateClaims(leaving, joining);
    return flipped.length > 0 && this.partners.anyRestricted ? this.index.queriesAbout(flipped) : [];
  }

  #postponeExpiry(member: Member): void {
    const intervalMs = (member.record.registration.heartbeat_interval ?? 0) * 1000;
    member.expiresAt = performance.now() + Math.max(this.#timing.expiryMs, MISSED_HEARTBEATS * intervalMs);
  }

  #admit(member: Member, record: AgentRecord, offerings: Offering[], digest = digestOf(record)): void {
    const present = this.members.has(member.id) && member.healthy;
    const leaving = present ? member.offerings : [];
    const { name, agent_type, version } = record.registration;
    const stale = this.#updateClaims(member.offerings, offerings);
    this.#departed.delete(member);
    member.record = record;
    member.offerings = offerings;
    member.digest = digest;
    this.members.set(member.id, member);
    this.events.add(present ? "update" : "register", member, { name, agent_type, version });
    this.#log.info(`${member.id} ${present ? "changed" : "joined"}`);
    this.#rewire(leaving, offerings, stale);
    member.wake();
    if (!present) {
      this.onJoin?.(member);
    }
  }

  #markUnhealthy(member: Member, record: AgentRecord): void {
    const { event = "unhealthy", reason = "it is unhealthy" } = record.departure ?? {};
    this.events.add(event, member, { reason });
    this.#log.info(`${member.id} left: ${reason}`);
    member.record = record;
    this.#departed.add(member);
    this.#rewire(member.offerings, []);
    member.watcher?.close();
  }

  #rewire(leaving: readonly Offering[], joining: readonly Offering[], stale: readonly Query[] = []): void {
    announceRewiring(this.index.replace(leaving, joining, stale), this.events);
  }
}

function withDeparture(record: AgentRecord, departure: Departure, updatedAt: number): AgentRecord {
  return { ...record, status: "unhealthy", departure, updatedAt };
}

function digestOf({ registration, identity }: Pick<AgentRecord, "registration" | "identity">): string {
  return hash("sha256", JSON.stringify([registration, identity?.entity, identity?.id, identity?.machine]), "base64");
}
