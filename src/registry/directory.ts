import { hash } from "node:crypto";
import type { Identity } from "../protocol/identity.js";
import { LIMITS } from "../protocol/limits.js";
import type { Registration } from "../protocol/registration.js";
import type { Logger } from "../system/log.js";
import { CapabilityIndex, type Touched } from "./capability-index.js";
import type { RegistryConfig } from "./config.js";
import { findCycle } from "./cycles.js";
import { EventLog } from "./events.js";
import { buildOffers, Member, type Offer } from "./member.js";
import type { AgentRecord, Departure, Store } from "./stores/store.js";
import { looksTheSame } from "./wiring.js";

type Timing = Pick<RegistryConfig, "expiryMs" | "retentionMs">;

/** An agent that asks for a slow heartbeat may miss this many before it expires. */
const MISSED_HEARTBEATS = 3;
const EVENT_AGE_MS = 24 * 3_600_000;

/** Who is in the mesh and what they are wired to. Every method is synchronous, so none sees another half done. */
export class Directory {
  readonly members = new Map<string, Member>();
  readonly index = new CapabilityIndex();
  readonly events = new EventLog();
  readonly #timing: Timing;
  readonly #store: Store;
  readonly #log: Logger;

  constructor(timing: Timing, store: Store, log: Logger) {
    this.#timing = timing;
    this.#store = store;
    this.#log = log;
  }

  /** Takes up where an earlier process left off. Its healthy agents get a full term to check back in. */
  restore(records: readonly AgentRecord[]): void {
    for (const record of records) {
      const member = new Member(record);
      member.offers = buildOffers(member, record);
      member.digest = digestOf(record);
      this.members.set(member.id, member);
      if (!member.healthy) continue;
      this.#extend(member);
      this.index.replace([], member.offers);
    }
  }

  /** Admits or updates an agent, or says why not. */
  register(registration: Registration, identity?: Identity): Member | { problem: string } {
    const known = this.members.get(registration.agent_id);
    const digest = digestOf({ registration, identity });
    if (known?.healthy && known.digest === digest) {
      this.touch(known);
      return known;
    }
    if (!known && this.members.size >= LIMITS.agents) return { problem: `the mesh is full at ${LIMITS.agents} agents` };

    const now = Date.now();
    const record: AgentRecord = {
      registration,
      identity,
      status: "healthy",
      createdAt: known?.record.createdAt ?? now,
      updatedAt: now,
    };
    const member = known ?? new Member(record);
    const offers = buildOffers(member, record);
    const cycle = findCycle(this.index, offers);
    if (cycle) return { problem: `dependencies: required dependencies form a cycle: ${cycle.join(" → ")}` };

    this.#store.put(record);
    this.#admit(member, record, offers, digest);
    this.touch(member);
    return member;
  }

  /** Notes a sign of life. */
  touch(member: Member): void {
    this.noteHeartbeat(member);
    this.#store.peers?.shareHeartbeat(member.id);
  }

  /** Notes a sign of life that another replica has had. */
  noteHeartbeat(member: Member): void {
    member.lastSeen = Date.now();
    this.#extend(member);
  }

  /** Stops offering an agent. It stays listed as unhealthy until it is purged or registers again. */
  withdraw(member: Member, event: Departure["event"], reason: string): void {
    if (!member.healthy) return;
    this.#dismiss(member, {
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
      // Only the unhealthy are purged, so the store has lost this one.
      if (known?.healthy) this.#store.put(known.record);
      else this.members.delete(id);
    } else if (record.status === "unhealthy") {
      if (known?.healthy) this.#dismiss(known, record);
      else this.restore([record]);
    } else if (!known?.healthy || known.digest !== digestOf(record) || known.record.createdAt !== record.createdAt) {
      const member = known ?? new Member(record);
      this.#admit(member, record, buildOffers(member, record));
      this.noteHeartbeat(member);
    }
  }

  /** Expires silent agents and purges those long gone. With `amnesty`, the silent get a new term instead. */
  sweep(amnesty = false): void {
    const [now, monotonicNow] = [Date.now(), performance.now()];
    for (const member of this.members.values()) {
      if (member.healthy) {
        if (amnesty) this.#extend(member);
        else if (member.expiresAt < monotonicNow) this.withdraw(member, "unhealthy", "its heartbeats stopped");
      } else if (now - member.record.updatedAt >= this.#timing.retentionMs) {
        this.events.add("expire", member, {});
        this.members.delete(member.id);
        this.#store.delete(member.id);
      }
    }
    this.events.dropBefore(now - EVENT_AGE_MS);
  }

  #extend(member: Member): void {
    const intervalMs = (member.record.registration.heartbeat_interval ?? 0) * 1000;
    member.expiresAt = performance.now() + Math.max(this.#timing.expiryMs, MISSED_HEARTBEATS * intervalMs);
  }

  #admit(member: Member, record: AgentRecord, offers: Offer[], digest = digestOf(record)): void {
    const present = this.members.has(member.id) && member.healthy;
    const leaving = present ? member.offers : [];
    const { name, agent_type, version } = record.registration;
    this.members.set(member.id, Object.assign(member, { record, offers, digest }));
    this.events.add(present ? "update" : "register", member, { name, agent_type, version });
    this.#log.info(`${member.id} ${present ? "changed" : "joined"}`);
    this.#rewire(leaving, offers);
    member.wake();
  }

  #dismiss(member: Member, record: AgentRecord): void {
    const { event = "unhealthy", reason = "it is unhealthy" } = record.departure ?? {};
    this.events.add(event, member, { reason });
    this.#log.info(`${member.id} left: ${reason}`);
    member.record = record;
    this.#rewire(member.offers, []);
    member.watcher?.close();
  }

  #rewire(leaving: readonly Offer[], joining: readonly Offer[]): void {
    const touched: Touched = this.index.replace(leaving, joining);
    const affected = new Set<Member>();
    for (const [{ best, needs }, before] of touched) {
      if (looksTheSame(before, best)) continue;
      const winner = best[0]?.candidate;
      const newWinner = !looksTheSame(before.slice(0, 1), best.slice(0, 1));
      for (const { consumer, kind, selector } of needs) {
        affected.add(consumer.member);
        if (!newWinner || kind === "llm_filter") continue;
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
    for (const member of affected) member.wake();
  }
}

function digestOf({ registration, identity }: Pick<AgentRecord, "registration" | "identity">): string {
  return hash("sha256", JSON.stringify([registration, identity?.entity, identity?.id]), "base64");
}
