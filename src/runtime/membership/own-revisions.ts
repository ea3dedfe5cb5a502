/** More than one is kept, because a push may be about the registration before the latest. */
const KEPT = 8;

/** Tells this agent's own registrations from one that something else has made under its id. */
export class OwnRevisions {
  readonly #own: string[] = [];
  #registering = false;
  #latest: string | undefined;
  #lastPushed: string | undefined;

  /** Sends a registration, and notes what the registry calls it. */
  async register<Reply extends { revision?: string }>(send: () => Promise<Reply>): Promise<Reply> {
    this.#registering = true;
    this.#lastPushed = undefined;
    try {
      const reply = await send();
      this.#latest = reply.revision;
      if (reply.revision && !this.#own.includes(reply.revision) && this.#own.push(reply.revision) > KEPT) {
        this.#own.shift();
      }
      return reply;
    } finally {
      this.#registering = false;
    }
  }

  notePush(revision: string | undefined): void {
    this.#lastPushed = revision;
  }

  /** Whether the latest push was about any registration but our latest, as from a registry whose database has lost that. */
  get isOutdated(): boolean {
    return this.#lastPushed !== undefined && this.#lastPushed !== this.#latest;
  }

  /** Whether the latest push was about a foreign registration. While ours is on its way, that cannot be told yet. */
  get isOverwritten(): boolean {
    return !this.#registering && this.#lastPushed !== undefined && !this.#own.includes(this.#lastPushed);
  }
}
