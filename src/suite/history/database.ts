import { closeSync, openSync, rmSync } from "node:fs";
import type { Database, JSValue } from "node-sqlite3-wasm";
import { MeshError, messageOf } from "../../protocol/errors.js";
import { withLock } from "../../system/locks.js";
import { FORMAT, SCHEMA } from "./schema.js";

/** The rows' types are the caller's word. */
export interface Sql {
  all<Row>(sql: string, ...values: JSValue[]): Row[];
  get<Row>(sql: string, ...values: JSValue[]): Row | undefined;
  /** Returns how many rows changed. */
  run(sql: string, ...values: JSValue[]): number;
}

/** A SQLite file that several processes share. It is open only for the length of a transaction. */
export class SharedDatabase {
  #last: Promise<unknown> = Promise.resolve();

  constructor(readonly file: string) {}

  /** Transactions of one process happen in the order in which they were asked for. */
  transact<T>(work: (sql: Sql) => T): Promise<T> {
    const result = this.#last.then(async () => {
      const { default: sqlite } = await import("node-sqlite3-wasm");
      return withLock(`${this.file}.turn`, () => this.#transact(sqlite.Database, work));
    });
    this.#last = result.catch(() => {});
    return result;
  }

  #transact<T>(open: typeof Database, work: (sql: Sql) => T): T {
    let database: Database | undefined;
    try {
      // The library's own lock outlives a process that is killed. Under ours, one that is there is such a remnant.
      rmSync(`${this.file}.lock`, { recursive: true, force: true });
      closeSync(openSync(this.file, "a", 0o600));
      database = new open(this.file);
      const sql = wrap(database);
      // That lock also hides a hot journal from SQLite, so only a write-ahead log survives a crash.
      database.exec("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; BEGIN");
      const format = sql.get<{ user_version: number }>("PRAGMA user_version")?.user_version;
      if (format === 0) {
        database.exec(SCHEMA);
      } else if (format !== FORMAT) {
        throw new Error(`it has format ${format}, and this meshctl knows format ${FORMAT}`);
      }
      const result = work(sql);
      database.exec("COMMIT");
      return result;
    } catch (cause) {
      if (cause instanceof MeshError) {
        throw cause;
      }
      throw new MeshError(`Cannot use the history in ${this.file}: ${messageOf(cause)}.`, {
        code: "FILE_ERROR",
        hint: "To begin a new history, move that file away.",
        cause,
      });
    } finally {
      database?.close();
    }
  }
}

function wrap(database: Database): Sql {
  return {
    all: <Row>(sql: string, ...values: JSValue[]) => database.all(sql, values) as Row[],
    get: <Row>(sql: string, ...values: JSValue[]) => (database.get(sql, values) ?? undefined) as Row | undefined,
    run: (sql, ...values) => database.run(sql, values).changes,
  };
}
