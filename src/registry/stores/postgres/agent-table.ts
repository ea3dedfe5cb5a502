import { describeIssues } from "../../../protocol/issues.js";
import { tryParseJson } from "../../../protocol/json.js";
import { LIMITS } from "../../../protocol/limits.js";
import type { Logger } from "../../../system/log.js";
import { namesOnly } from "../records.js";
import { type AgentRecord, recordSchema } from "../store.js";
import type { Connection } from "./connection.js";

/** Undefined stands for a record that is not there. */
export type Records = Map<string, AgentRecord | undefined>;

/** The batch size of one statement. Its last record may take it over this. */
const BATCH_BYTES = 4 * 1024 * 1024;
const BATCH_ROWS = 2000;

/**
 * The registrations. Of two replicas that write one row, the later wins and the other reads it back. Each of the sets
 * here holds an id at most once, so the size of the mesh bounds them.
 */
export class AgentTable {
  /** Our changes that have yet to be written. */
  readonly unwritten = new Map<string, AgentRecord>();
  /** Agents that we have forgotten. One that is healthy in the table came back through another replica, and stays. */
  readonly #purged = new Set<string>();
  /** Rows that others have changed. */
  readonly stale = new Set<string>();
  /** Agents that have sent us a heartbeat since the last batch. */
  readonly seen = new Set<string>();

  constructor(readonly log: Logger) {}

  get unsaved(): boolean {
    return this.unwritten.size > 0 || this.#purged.size > 0;
  }

  purge(id: string): void {
    // The table may still have the agent as healthy, so its departure is written first, but that need not be large.
    const departure = this.unwritten.get(id);
    if (departure) {
      this.unwritten.set(id, namesOnly(departure));
    }
    if (this.#purged.size < LIMITS.forgottenAgents) {
      this.#purged.add(id);
    } else {
      // A row that stays behind is read again when the database is back, and is purged then.
      this.unwritten.delete(id);
    }
  }

  async write(db: Connection): Promise<void> {
    if (this.unwritten.size > 0) {
      await this.#put(db);
    }
    const ids = [...this.#purged].filter((id) => !this.unwritten.has(id)).slice(0, BATCH_ROWS);
    if (ids.length === 0) {
      return;
    }
    await db.change("agents", ids, `DELETE FROM meshctl_agents WHERE NOT healthy AND id IN (${UNLOCKED})`, ids);
    for (const id of ids) {
      this.#purged.delete(id);
      this.stale.add(id);
    }
  }

  async #put(db: Connection): Promise<void> {
    const records: AgentRecord[] = [];
    const texts: string[] = [];
    let bytes = 0;
    for (const record of this.unwritten.values()) {
      records.push(record);
      texts.push(JSON.stringify(record));
      bytes += texts.at(-1)?.length ?? 0;
      if (bytes > BATCH_BYTES) {
        break;
      }
    }
    const ids = records.map(({ registration }) => registration.agent_id);
    // Rows are locked in one order, so that two replicas cannot deadlock.
    const sql = `
      INSERT INTO meshctl_agents (id, healthy, record) SELECT * FROM unnest($1::text[], $2::boolean[], $3::text[]) ORDER BY 1
      ON CONFLICT (id) DO UPDATE SET healthy = excluded.healthy, record = excluded.record`;
    await db.change(
      "agents",
      ids,
      sql,
      ids,
      records.map(({ status }) => status === "healthy"),
      texts,
    );
    for (const [n, id] of ids.entries()) {
      if (this.unwritten.get(id) === records[n]) {
        this.unwritten.delete(id);
      }
    }
  }

  /** The notice is what keeps an agent alive on other replicas, so no clock is involved. `seen_at` is for people. */
  async writeHeartbeats(db: Connection): Promise<void> {
    const ids = [...this.seen];
    if (ids.length === 0) {
      return;
    }
    this.seen.clear();
    await db.change("heartbeats", ids, `UPDATE meshctl_agents SET seen_at = now() WHERE id IN (${UNLOCKED})`, ids);
  }

  /** Reads a batch of the stale rows, or `all` rows. It leaves out those that we are about to overwrite. */
  async read(db: Connection, all: boolean): Promise<Records> {
    const ids = all ? [...this.stale] : [...this.stale].slice(0, BATCH_ROWS);
    const records: Records = new Map(ids.map((id) => [id, undefined]));
    if (ids.length === 0 && !all) {
      return records;
    }
    for (const id of ids) {
      this.stale.delete(id);
    }
    for await (const { id, record } of readRows(db, all ? undefined : ids)) {
      const parsed = recordSchema.safeParse(tryParseJson(record));
      if (parsed.success) {
        records.set(id, parsed.data);
      } else {
        this.log.warn(`The stored record of ${id} is passed over: ${describeIssues(parsed.error.issues)}.`);
        // It is not purged, and a resync writes what we know over it.
        if (!all) {
          records.delete(id);
        }
      }
    }
    for (const id of [...this.unwritten.keys(), ...this.#purged]) {
      records.delete(id);
    }
    return records;
  }
}

/** Reads these rows, or all, in batches, so that no table is too large for a query's timeout. */
async function* readRows(db: Connection, ids: string[] | undefined): AsyncIterable<{ id: string; record: string }> {
  const sql = `
    SELECT id, record, found FROM (
      SELECT id, record, count(*) OVER ()::integer AS found,
        sum(octet_length(record)) OVER (ORDER BY id) - octet_length(record) AS bytes_before
      FROM (SELECT id, record FROM meshctl_agents WHERE id > $1 AND ($2::text[] IS NULL OR id = ANY($2)) ORDER BY id LIMIT $3) next
    ) sized WHERE bytes_before < $4 ORDER BY id`;
  for (let after = ""; ; ) {
    const rows = await db.query<{ id: string; record: string; found: number }>(
      sql,
      after,
      ids,
      BATCH_ROWS,
      BATCH_BYTES,
    );
    yield* rows;
    const last = rows.at(-1);
    if (!last || (rows.length === last.found && last.found < BATCH_ROWS)) {
      return;
    }
    after = last.id;
  }
}

/** The rows in $1 that no other replica has locked. */
const UNLOCKED = "SELECT id FROM meshctl_agents WHERE id = ANY($1) FOR UPDATE SKIP LOCKED";
