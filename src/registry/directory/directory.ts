import { hash } from "node:crypto";
import type { Identity } from "../../protocol/identity.js";
import { LIMITS } from "../../protocol/limits.js";
import type { Rights } from "../../protocol/partners.js";
import type { Registration } from "../../protocol/registration.js";
import type { Logger } from "../../system/log.js";
import type { RegistryConfig } from "../config.js";
import type { AgentRecord, Departure, Store } from "../stores/store.js";
import { CapabilityIndex, type Touched } from "./capability-index.js";
import { findCycle } from "./cycles.js";
import { EventLog } from "./events.js";
import { buildOfferings, Member, type Offering, type Query } from "./member.js";
import { fitQuotas } from "./quotas.js";
import { looksTheSame } from "./wiring.js";

type Timing = Pick<RegistryConfig, "expiryMs" | "retentionMs">;

/** An agent that asks for a slow heartbeat may miss this many before it expires. */
const MISSED_HEARTBEATS = 3;
const EVENT_AGE_MS = 24 * 3_600_000;

/** Who is in the mesh and what they are wired to. Every method is synchronous, so none sees another half done. */
export class Directory {
  readonly members = new Map<string, Member>();
  readonly index = new CapabilityIndex();
  readonly partners = this.index.partners;
  readonly events = new EventLog();
  /** Called when an agent has become healthy, through this replica or another. */
  onJoin: ((member: Member) => void) | undefined;
  readonly #timing: Timing;
  readonly #store: Store;
  readonly #log: Logger;

  constructor(timing: Timing, store: Store, log: Logger) {
    this.#timing = timing;
    this.#store = store;
    this.#log = log;
  }

  /** Loads what an earlier process stored. Its healthy agents count as having just sent a heartbeat. */
  restore(records: readonly AgentRecord[]): void {
    for (const record of records) {
      const member = new Member(record);
      member.offerings = buildOfferings(member, record);
      member.digest = digestOf(record);
      const stale = this.#updateClaims(this.members.get(member.id)?.offerings ?? [], member.offerings);
      this.members.set(member.id, member);
      if (member.healthy) {
        this.#postponeExpiry(member);
        this.index.replace([], member.offerings, stale);
      } else {
        this.#rewire([], [], stale);
      }
    }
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
    if (known?.healthy && known.digest === digest) {
      this.touch(known);
      return known;
    }
    if (!known && this.members.size >= LIMITS.agents) {
      return { problem: `the mesh is full at ${LIMITS.agents} agents` };
    }

    const now = Date.now();
    const record: AgentRecord = {
      registration,
      identity,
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
    this.#markUnhealthy(member, {
      ...member.record,
      status: "unhealthy",
      departure: { event, reason },
      updatedAt: Date.now(),
    });
    this.#store.put(member.record);
  }

  /** Follows what the store holds, which another replica may have written. */
  adopt(id: string, record: AgentRecord | undefined): void {
    const known = this.members.get(id);
    if (!record) {
      // Only unhealthy agents are purged. If a healthy one is missing, the store has lost it, and gets it back.
      if (known?.healthy) {
        this.#store.put(known.record);
      } else if (known) {
        this.#remove(known);
      }
    } else if (record.status === "unhealthy") {
      if (known?.healthy) {
        this.#markUnhealthy(known, record);
      } else {
        this.restore([record]);
      }
    } else if (!known?.healthy || known.digest !== digestOf(record) || known.record.createdAt !== record.createdAt) {
      const member = known ?? new Member(record);
      this.#admit(member, record, buildOfferings(member, record));
      this.noteHeartbeat(member);
    }
  }

  /**
   * Expires agents whose heartbeats have stopped, and purges those that left long ago. If this registry may have
   * `missedHeartbeats`, nobody expires, and every healthy agent counts as having just sent one.
   */
  sweep(missedHeartbeats = false): void {
    const now = Date.now();
    const { partners } = this;
    // However long an agent of ours is down, a partner must not stand in for it.
    const keepsClaims = partners.anyRestricted;
    const monotonicNow = performance.now();
    for (const member of this.members.values()) {
      if (member.healthy) {
        if (missedHeartbeats) {
          this.#postponeExpiry(member);
        } else if (member.expiresAt < monotonicNow) {
          this.withdraw(member, "unhealthy", "its heartbeats stopped");
        }
      } else if (now - member.record.updatedAt >= this.#timing.retentionMs) {
        if (!keepsClaims || !partners.holdsLastClaim(member)) {
          this.forget(member);
        }
      }
    }
    this.events.dropBefore(now - EVENT_AGE_MS);
  }

  /** Drops all that is known of an unhealthy agent. */
  forget(member: Member): void {
    this.events.add("expire", member, {});
    this.#remove(member);
    this.#store.delete(member.id);
  }

  #remove(member: Member): void {
    this.members.delete(member.id);
    this.#rewire([], [], this.#updateClaims(member.offerings, []));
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
    this.#rewire(member.offerings, []);
    member.watcher?.close();
  }

  #rewire(leaving: readonly Offering[], joining: readonly Offering[], stale: readonly Query[] = []): void {
    const touched: Touched = this.index.replace(leaving, joining, stale);
    const affected = new Set<Member>();
    for (const [{ best, needs }, before] of touched) {
      if (looksTheSame(before, best)) {
        continue;
      }
      const winner = best[0]?.candidate;
      const newWinner = !looksTheSame(before.slice(0, 1), best.slice(0, 1));
      for (const { consumer, kind, selector } of needs) {
        affected.add(consumer.member);
        if (!newWinner || kind === "llm_filter") {
          continue;
        }
        const chosen = winner && { agent_id: winner.agentId, endpoint: winner.endpoint };
        const event = winner ? "dependency_resolved" : "dependency_unresolved";
        this.events.add(
          event,
          consumer.member,
          { capability: selector.capability, chosen },
          consumer.tool.function_name,
        );
      }
    }
    for (const member of affected) {
      member.wake();
    }
  }
}

function digestOf({ registration, identity }: Pick<AgentRecord, "registration" | "identity">): string {
  return hash("sha256", JSON.stringify([registration, identity?.entity, identity?.id, identity?.machine]), "base64");
}
