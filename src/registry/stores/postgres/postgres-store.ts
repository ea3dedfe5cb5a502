import { backoff } from "../../../protocol/durations.js";
import type { EntityBundle } from "../../../protocol/identity.js";
import type { Env } from "../../../system/env.js";
import type { Logger } from "../../../system/log.js";
import { Notifier, sleep, within } from "../../../system/waiting.js";
import type { RegistryConfig } from "../../config.js";
import type { ConnectionString } from "../../connection-string.js";
import type { StoredSpan } from "../../traces/span.js";
import type { AgentRecord, Cluster, ClusterListener, Store } from "../store.js";
import { AgentTable } from "./agent-table.js";
import { Connection, databaseError, type Topic } from "./connection.js";
import { Connector, mayPass } from "./libpq/connector.js";
import { SpanTable } from "./span-table.js";
import { TrustTables } from "./trust-tables.js";

const MAX_TICK_MS = 1000;
const TRIM_MS = 10_000;
const STARTUP_WAIT_MS = 10_000;
const CLOSING_MS = 3000;

/**
 * Keeps the registrations in PostgreSQL, which any number of registries may share. One loop does all the reading and
 * writing in turn, so that a read never overtakes a write of our own.
 */
export class PostgresStore implements Store, Cluster {
  readonly place: string;
  readonly cluster: Cluster = this;
  readonly #connector: Connector;
  readonly #config: RegistryConfig;
  readonly #log: Logger;
  readonly #agents: AgentTable;
  readonly #trust: TrustTables;
  readonly #spans = new SpanTable();
  readonly #work = new Notifier();
  readonly #closing = new AbortController();
  /** How often heartbeats are written. */
  readonly #tickMs: number;
  #db: Connection | undefined;
  #listener: ClusterListener | undefined;
  #running: Promise<void> | undefined;
  #trustStale = false;
  #alone = true;
  /** On the monotonic clock. */
  #lastTick = performance.now();
  #lastTrim = 0;

  constructor({ settings, ignored }: ConnectionString, env: Env, config: RegistryConfig, log: Logger) {
    this.#connector = new Connector(settings, env);
    this.place = `PostgreSQL at ${this.#connector.location}`;
    this.#config = config;
    this.#log = log;
    this.#agents = new AgentTable(log);
    this.#tickMs = Math.min(MAX_TICK_MS, config.expiryMs / 20);
    this.#trust = new TrustTables(log);

    if (ignored.length > 0) {
      log.warn(`DATABASE_URL has parameters that PostgreSQL does not know, which are ignored: ${ignored.join(", ")}.`);
    }
    const { weakSslMode } = this.#connector;
    if (weakSslMode) {
      log.warn(`With sslmode=${weakSslMode}, another server could pose as ${this.place}. Use sslmode=verify-full.`);
    }
  }

  get entities(): readonly EntityBundle[] {
    return this.#trust.entities;
  }

  get documents(): ReadonlyMap<string, string> {
    return this.#trust.documents;
  }

  get contact(): Cluster["contact"] {
    const silence = performance.now() - this.#lastTick;
    if (silence > this.#config.expiryMs / 4 && !this.#alone) {
      return "cut-off";
    }
    return this.#db && silence < 3 * this.#tickMs ? "current" : "interrupted";
  }

  async open(): Promise<AgentRecord[]> {
    const deadline = performance.now() + STARTUP_WAIT_MS;
    for (let failures = 0; ; failures++) {
      try {
        const records = await this.#agents.read(await this.#connect(), true);
        return [...records.values()].filter((record) => record !== undefined);
      } catch (error) {
        this.#disconnect();
        if (!mayPass(error) || performance.now() > deadline) {
          throw databaseError(this.place, error);
        }
        if (failures === 0) {
          this.#log.info(`Waiting for ${this.place}`);
        }
        await sleep(backoff(failures, 100, 1000));
      }
    }
  }

  follow(listener: ClusterListener): void {
    this.#listener = listener;
    this.#running = this.#run(listener);
  }

  put(record: AgentRecord): void {
    this.#agents.unwritten.set(record.registration.agent_id, record);
    this.#work.notify();
  }

  delete(agentId: string): void {
    this.#agents.purge(agentId);
    this.#work.notify();
  }

  shareHeartbeat(agentId: string): void {
    this.#agents.seen.add(agentId);
  }

  shareSpans(spans: readonly StoredSpan[]): void {
    this.#spans.add(spans);
    this.#work.notify();
  }

  shareRotation(entity: string | undefined): Promise<void> {
    return this.#now((db) => db.notify("rotation", entity ? [entity] : []));
  }

  async saveEntity(name: string, pem: string | undefined): Promise<void> {
    await this.#now((db) => this.#trust.saveEntity(db, name, pem));
    this.#listener?.onTrust();
  }

  async updateDocument(name: string, change: (text: string | undefined) => string | undefined): Promise<void> {
    await this.#now((db) => this.#trust.read(db));
    for (let stored = false; !stored; ) {
      const before = this.documents.get(name);
      const after = change(before);
      const isUnchanged = after === undefined || after === before;
      stored = isUnchanged || (await this.#now((db) => this.#trust.swapDocument(db, name, before, after)));
    }
    this.#listener?.onTrust();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#work.notify();
    const flush = async (): Promise<void> => {
      await this.#running;
      while (this.#db && this.#agents.unsaved) {
        await this.#agents.write(this.#db);
      }
    };
    await within(
      CLOSING_MS,
      flush().catch((error) => this.#log.warn(databaseError(this.place, error).message)),
    );
    this.#disconnect();
    // A connection that is still being made would otherwise keep the process alive.
    void this.#running?.then(() => this.#disconnect());
  }

  async #run(listener: ClusterListener): Promise<void> {
    const { signal } = this.#closing;
    for (let failures = 0; !signal.aborted; ) {
      try {
        const resync = !this.#db;
        const db = this.#db ?? (await this.#connect());
        if (resync) {
          for (const id of listener.onResync()) {
            this.#agents.stale.add(id);
          }
        }
        await this.#turn(db, listener, resync);
        if (failures > 0) {
          this.#log.info(`${this.place} is back`);
        }
        failures = 0;
        const busy = this.#agents.unsaved || this.#agents.stale.size > 0 || this.#spans.busy || this.#trustStale;
        if (!busy && !signal.aborted) {
          await this.#work.wait(this.#lastTick + this.#tickMs - performance.now());
        }
      } catch (error) {
        this.#disconnect();
        const { message } = databaseError(this.place, error);
        this.#log[failures === 0 ? "warn" : "debug"](`${message} The registry goes on from memory and will try again.`);
        await sleep(backoff(failures++, 50, MAX_TICK_MS), signal);
      }
    }
  }

  async #turn(db: Connection, listener: ClusterListener, resync: boolean): Promise<void> {
    if (this.#trustStale) {
      await this.#readTrust(db);
    }
    await this.#agents.write(db);
    for (const [id, record] of await this.#agents.read(db, resync)) {
      if (record) {
        listener.onRecord(record);
      } else if (resync) {
        listener.onMissing(id);
      } else {
        listener.onPurged(id);
      }
    }
    await this.#spans.write(db);
    listener.onSpans(await this.#spans.read(db));

    if (performance.now() - this.#lastTick < this.#tickMs) {
      return;
    }
    await this.#agents.writeHeartbeats(db);
    this.#alone = (await db.countOthers()) === 0;
    this.#lastTick = performance.now();

    if (this.#lastTick - this.#lastTrim < TRIM_MS) {
      return;
    }
    this.#lastTrim = this.#lastTick;
    await this.#spans.trim(db, this.#config.traces.retentionMs);
    if (this.#spans.dropped > 0) {
      this.#log.warn(`${this.#spans.dropped} spans came too fast to be shared with other replicas.`);
    }
    this.#spans.dropped = 0;
  }

  async #connect(): Promise<Connection> {
    const db = new Connection(
      await this.#connector.connect(),
      (topic, keys) => this.#hear(topic, keys),
      () => this.#work.notify(),
    );
    try {
      await db.open();
      await this.#readTrust(db);
      await this.#spans.catchUp(db);
    } catch (error) {
      db.close();
      throw error;
    }
    this.#db = db;
    return db;
  }

  #disconnect(): void {
    this.#db?.close();
    this.#db = undefined;
  }

  #hear(topic: Topic, keys: string[]): void {
    this.#alone = false;
    if (topic === "heartbeats") {
      for (const id of keys) {
        this.#listener?.onHeartbeat(id);
      }
    }
    if (topic === "rotation") {
      this.#listener?.onRotation(keys[0]);
    }
    if (topic === "agents") {
      for (const id of keys) {
        this.#agents.stale.add(id);
      }
    }
    if (topic === "spans") {
      this.#spans.noteRows(keys);
    }
    if (topic === "entities") {
      this.#trustStale = true;
    }
    this.#work.notify();
  }

  async #readTrust(db: Connection): Promise<void> {
    this.#trustStale = false;
    await this.#trust.read(db);
    this.#listener?.onTrust();
  }

  /** For a change whose caller waits until it is stored. */
  async #now<T>(work: (db: Connection) => Promise<T>): Promise<T> {
    try {
      if (!this.#db) {
        throw new Error("it is not connected");
      }
      return await work(this.#db);
    } catch (error) {
      throw databaseError(this.place, error);
    }
  }
}
