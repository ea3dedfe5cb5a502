import { describeIssues } from "../../../protocol/issues.js";
import { tryParseJson } from "../../../protocol/json.js";
import type { Logger } from "../../../system/log.js";
import { type AgentRecord, recordSchema } from "../store.js";
import type { Connection } from "./connection.js";

/** Undefined stands for a record that is not there. */
export type Records = Map<string, AgentRecord | undefined>;

/** The batch size of one statement. Its last record may take it over this. */
const WRITE_BYTES = 4 * 1024 * 1024;

/**
 * The registrations. Of two replicas that write one row, the later wins and the other reads it back. Each of the sets
 * here holds an id at most once, so the size of the mesh bounds them.
 */
export class AgentTable {
  /** Our changes that have yet to be written. */
  readonly unwritten = new Map<string, AgentRecord>();
  /** Agents that we have forgotten. One that is healthy in the table came back through another replica, and stays. */
  readonly purged = new Set<string>();
  /** Rows that others have changed. */
  readonly stale = new Set<string>();
  /** Agents that have sent us a heartbeat since the last batch. */
  readonly seen = new Set<string>();

  constructor(readonly log: Logger) {}

  get unsaved(): boolean {
    return this.unwritten.size > 0 || this.purged.size > 0;
  }

  async write(db: Connection): Promise<void> {
    if (this.unwritten.size > 0) {
      await this.#put(db);
    }
    const ids = [...this.purged].filter((id) => !this.unwritten.has(id));
    if (ids.length === 0) {
      return;
    }
    await db.change("agents", ids, `DELETE FROM meshctl_agents WHERE NOT healthy AND id IN (${UNLOCKED})`, ids);
    for (const id of ids) {
      this.purged.delete(id);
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
      if (bytes > WRITE_BYTES) {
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

  /** Reads the stale rows, or `all`. It leaves out those that we are about to overwrite. */
  async read(db: Connection, all: boolean): Promise<Records> {
    const ids = [...this.stale];
    const records: Records = new Map(ids.map((id) => [id, undefined]));
    if (ids.length === 0 && !all) {
      return records;
    }
    this.stale.clear();
    const rows = await db.query<{ id: string; record: string }>(
      `SELECT id, record FROM meshctl_agents ${all ? "" : "WHERE id = ANY($1)"}`,
      ...(all ? [] : [ids]),
    );
    for (const { id, record } of rows) {
      const parsed = recordSchema.safeParse(tryParseJson(record));
      if (parsed.success) {
        records.set(id, parsed.data);
      } else {
        this.log.warn(`The stored record of ${id} is passed over: ${describeIssues(parsed.error.issues)}.`);
      }
    }
    for (const id of [...this.unwritten.keys(), ...this.purged]) {
      records.delete(id);
    }
    return records;
  }
}

/** The rows in $1 that no other replica has locked. */
const UNLOCKED = "SELECT id FROM meshctl_agents WHERE id = ANY($1) FOR UPDATE SKIP LOCKED";
