import { hash, randomUUID } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { CallFailure } from "../../net/pending-call.js";
import { SessionLostError } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import { atMost } from "../../system/caches.js";
import { type Binding, untried } from "./binding.js";
import type { Picker } from "./failover.js";
import { NEVER_CANARY, replicasFor } from "./replicas.js";
import type { Target } from "./targets.js";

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

  pickerFor(id: string, binding: Binding): Picker<Target> {
    const session: Session = this.#sessions.get(id) ?? new Map();
    this.#sessions.set(id, session);
    return new SessionPicker(id, session, binding);
  }
}

class SessionPicker implements Picker<Target> {
  readonly #id: string;
  readonly #session: Session;
  readonly #binding: Binding;
  readonly #capability: string;

  constructor(id: string, session: Session, binding: Binding) {
    this.#id = id;
    this.#session = session;
    this.#binding = binding;
    this.#capability = binding.spec.capability;
  }

  /** The target that holds the session, which is chosen now if there is none yet. */
  pick(tried: ReadonlySet<string>): Target | undefined {
    const session = this.#session;
    // Another capability of the same agent shares the session's state, and so its replica.
    const pin = session.get(this.#capability) ?? [...session.values()].find((each) => this.#targetAt(each));
    const pinned = pin && this.#targetAt(pin);
    if (pin?.used && !pinned) {
      throw this.#lose(pin);
    }
    if (pin && pinned && !tried.has(pinned.key)) {
      session.set(this.#capability, pin);
      return pinned;
    }
    if (pin?.used) {
      return undefined;
    }

    const target = this.#pickByHash(tried);
    if (target) {
      session.set(this.#capability, { agentId: target.agentId, used: false });
    }
    return target;
  }

  onOutcome(target: Target, failure: CallFailure | undefined): void {
    const pin = this.#session.get(this.#capability);
    const mayHaveRun = !failure || failure.kind === "lost";
    if (mayHaveRun && pin?.agentId === target.agentId) {
      pin.used = true;
    }
    if (failure?.kind === "unreached" && !failure.timedOut && pin?.used) {
      throw this.#lose(pin, failure.cause);
    }
  }

  #targetAt(pin: Pin): Target | undefined {
    return this.#binding.targets.find(({ agentId }) => agentId === pin.agentId);
  }

  /** Rendezvous hashing: the side and the replica follow from the session's id, so every consumer picks the same. */
  #pickByHash(tried: ReadonlySet<string>): Target | undefined {
    const targets = untried(this.#binding.targets, tried);
    const draw = tried.size === 0 ? (hash("sha1", this.#id, "buffer").readUInt32BE() / 2 ** 32) * 100 : NEVER_CANARY;
    const weight = ({ agentId }: Target): string => hash("sha1", `${agentId} ${this.#id}`);
    const [lightest] = replicasFor(targets, draw).sort((a, b) => (weight(a) < weight(b) ? -1 : 1));
    return lightest ?? targets[0];
  }

  /**
   * A created session stays lost, because its owner can simply create another. Any other id may be one that lives
   * on, such as a user's, so it starts afresh once its caller has been told.
   */
  #lose({ agentId }: Pin, cause?: unknown): SessionLostError {
    if (!this.#id.startsWith(CREATED)) {
      this.#session.delete(this.#capability);
    }
    return new SessionLostError(
      `The session with "${this.#capability}" is lost: ${agentId}, which held it, is gone.`,
      cause,
    );
  }
}
