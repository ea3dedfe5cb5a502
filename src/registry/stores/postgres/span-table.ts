import { tryParseJson } from "../../../protocol/json.js";
import { type StoredSpan, sizeOf } from "../../traces/span.js";
import type { Connection } from "./connection.js";

const MIB = 1024 * 1024;
/** Beyond these, spans stay with the replica that received them. */
const UNWRITTEN_BYTES = 8 * MIB;
const UNREAD_ROWS = 10_000;
const KEPT_BYTES = 64 * MIB;
/** The most that one pass of the store's loop handles, so that spans never hold up wiring for long. */
const ROW_BYTES = MIB;
const ROWS_PER_READ = 16;

/** Carries spans between replicas, and keeps the latest for one that starts later. */
export class SpanTable {
  /** Spans that were not shared, because too many were waiting. */
  dropped = 0;
  readonly #unwritten: StoredSpan[] = [];
  readonly #unread = new Set<string>();
  #bytes = 0;

  get busy(): boolean {
    return this.#unwritten.length > 0 || this.#unread.size > 0;
  }

  add(spans: readonly StoredSpan[]): void {
    if (this.#bytes > UNWRITTEN_BYTES) {
      this.dropped += spans.length;
      return;
    }
    for (const span of spans) {
      this.#unwritten.push(span);
      this.#bytes += sizeOf(span);
    }
  }

  noteRows(ids: readonly string[]): void {
    for (const id of ids) {
      if (this.#unread.size < UNREAD_ROWS && /^\d+$/.test(id)) {
        this.#unread.add(id);
      }
    }
  }

  /** Rows may be read twice. The trace store drops their spans as duplicates. */
  async catchUp(db: Connection): Promise<void> {
    const rows = await db.query<{ id: string }>("SELECT id FROM meshctl_spans ORDER BY id DESC LIMIT $1", UNREAD_ROWS);
    this.noteRows(rows.map(({ id }) => id).reverse());
  }

  async write(db: Connection): Promise<void> {
    let count = 0;
    let bytes = 0;
    for (; count < this.#unwritten.length && bytes < ROW_BYTES; count++) {
      bytes += sizeOf(this.#unwritten[count] as StoredSpan);
    }
    if (count === 0) {
      return;
    }
    const text = JSON.stringify(this.#unwritten.slice(0, count));
    const rows = await db.query<{ id: string }>(
      "INSERT INTO meshctl_spans (bytes, spans) VALUES ($1, $2) RETURNING id",
      bytes,
      text,
    );
    this.#unwritten.splice(0, count);
    this.#bytes = this.#unwritten.length === 0 ? 0 : this.#bytes - bytes;
    await db.notify(
      "spans",
      rows.map(({ id }) => id),
    );
  }

  async read(db: Connection): Promise<StoredSpan[]> {
    const ids = [...this.#unread].slice(0, ROWS_PER_READ);
    if (ids.length === 0) {
      return [];
    }
    const rows = await db.query<{ spans: string }>(
      "SELECT spans FROM meshctl_spans WHERE id = ANY($1) ORDER BY id",
      ids,
    );
    for (const id of ids) {
      this.#unread.delete(id);
    }
    return rows.flatMap(({ spans }) => (tryParseJson(spans) as StoredSpan[] | undefined) ?? []);
  }

  async trim(db: Connection, retentionMs: number): Promise<void> {
    const sql = `
      DELETE FROM meshctl_spans WHERE id IN (
        SELECT id FROM meshctl_spans WHERE written_at < now() - $1 * interval '1 ms' OR id <= (
          SELECT max(id) FROM (SELECT id, sum(bytes) OVER (ORDER BY id DESC) AS total FROM meshctl_spans) newest WHERE total > $2
        ) FOR UPDATE SKIP LOCKED)`;
    await db.query(sql, retentionMs, KEPT_BYTES);
  }
}
