import { randomUUID } from "node:crypto";
import { LRUCache } from "lru-cache";
import { SessionLostError } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import { atMost } from "../../system/caches.js";
import type { Endpoint } from "./endpoint.js";
import type { Route, Slot } from "./slot.js";

interface Pin {
  agentId: string;
  /** Whether a call has reached the replica. Until then the session has no state to lose. */
  used: boolean;
}

/** For each capability, the replica that holds the session. */
type Session = Map<string, Pin>;

/** Marks the ids that `createSession` hands out. */
const CREATED = "mesh-session-";

/** Keeps each session on one replica. */
export class Sessions {
  readonly #sessions: LRUCache<string, Session>;

  constructor(ttlMs: number) {
    this.#sessions = new LRUCache({ ...atMost(LIMITS.sessions), ttl: Math.ceil(ttlMs), updateAgeOnGet: true });
  }

  create(): string {
    return CREATED + randomUUID();
  }

  close(id: string): void {
    this.#sessions.delete(id);
  }

  /** The route that holds the session, which is chosen now if there is none yet. */
  routeFor(id: string, slot: Slot, tried: ReadonlySet<Endpoint> | undefined): Route | undefined {
    const session: Session = this.#sessions.get(id) ?? new Map();
    const routeTo = (pin: Pin): Route | undefined =>
      slot.routes.find(({ provider }) => provider.agent_id === pin.agentId);
    // Another capability of the same agent shares the session's state, and so its replica.
    const pin = session.get(slot.spec.capability) ?? [...session.values()].find(routeTo);
    const held = pin && routeTo(pin);
    if (pin?.used && !held) throw this.lose(id, slot);

    const usable = held && !tried?.has(held.endpoint) ? held : undefined;
    const route = usable ?? (pin?.used ? undefined : slot.pickFor(id, tried));
    if (!route) return undefined;
    session.set(slot.spec.capability, pin && usable ? pin : { agentId: route.provider.agent_id, used: false });
    this.#sessions.set(id, session);
    return route;
  }

  /** A call of the session may have run on this route. */
  reached(id: string, slot: Slot, route: Route): void {
    const pin = this.#pin(id, slot);
    if (pin?.agentId === route.provider.agent_id) pin.used = true;
  }

  hasState(id: string, slot: Slot): boolean {
    return this.#pin(id, slot)?.used === true;
  }

  /**
   * A created session stays lost, because its owner can simply create another. Any other id may be one that lives
   * on, such as a user's, so it starts afresh once its caller has been told.
   */
  lose(id: string, slot: Slot, cause?: unknown): SessionLostError {
    const agentId = this.#pin(id, slot)?.agentId;
    if (!id.startsWith(CREATED)) this.#sessions.get(id)?.delete(slot.spec.capability);
    return new SessionLostError(
      `The session with "${slot.spec.capability}" is lost: ${agentId}, which held it, is gone.`,
      cause,
    );
  }

  #pin(id: string, slot: Slot): Pin | undefined {
    return this.#sessions.get(id)?.get(slot.spec.capability);
  }
}
