import { randomBytes } from "node:crypto";
import pg from "pg";
import { codeOf, MeshError, messageOf } from "../../../protocol/errors.js";
import { isObject, tryParseJson } from "../../../protocol/json.js";
import { locationOf } from "../../database.js";
import { migrate } from "./migrations.js";

/** What replicas tell each other. The keys are agent ids, rows of spans, or an entity's name. */
export type Topic = "agents" | "heartbeats" | "spans" | "entities" | "rotation";
export type OnNotice = (topic: Topic, keys: string[]) => void;

export const CHANNEL = "meshctl";
const APPLICATION = "meshctl-registry";
/** PostgreSQL takes a notice of less than 8000 bytes, which leaves room for one more key. */
const NOTICE_BYTES = 7500;
const TIMEOUT_MS = 10_000;

/** One session with PostgreSQL, for both queries and notices. Once it breaks, every query rejects. */
export class Connection {
  readonly #client: pg.Client;
  readonly #sender = randomBytes(8).toString("hex");

  constructor(url: string, onNotice: OnNotice, onBreak: () => void) {
    this.#client = new pg.Client({
      connectionString: url,
      application_name: APPLICATION,
      connectionTimeoutMillis: TIMEOUT_MS,
      query_timeout: TIMEOUT_MS,
      // A replica that freezes while it migrates must not keep the lock.
      idle_in_transaction_session_timeout: TIMEOUT_MS,
      keepAlive: true,
    });
    this.#client.on("error", onBreak).on("notification", ({ payload = "" }) => {
      const notice = tryParseJson(payload);
      if (isObject(notice) && notice.sender !== this.#sender && Array.isArray(notice.keys)) {
        onNotice(notice.topic as Topic, notice.keys.map(String));
      }
    });
  }

  /** It listens before anything is read, so that no change falls between the two. */
  async open(): Promise<void> {
    await this.#client.connect();
    await migrate(this.#client);
    await this.#client.query(`LISTEN ${CHANNEL}`);
  }

  async query<Row extends object = object>(sql: string, ...values: unknown[]): Promise<Row[]> {
    return (await this.#client.query(sql, values)).rows as Row[];
  }

  /** Runs a statement that changes rows, and tells the other replicas in the same transaction. */
  async change(topic: Topic, keys: readonly string[], sql: string, ...values: unknown[]): Promise<void> {
    const notices = `$${values.length + 1}::text[]`;
    await this.query(
      `WITH change AS (${sql}) SELECT pg_notify('${CHANNEL}', notice) FROM unnest(${notices}) notice`,
      ...values,
      inNotices(keys).map((part) => this.noticeOf(topic, part)),
    );
  }

  noticeOf(topic: Topic, keys: readonly string[] = []): string {
    return JSON.stringify({ sender: this.#sender, topic, keys });
  }

  notify(topic: Topic, keys: readonly string[]): Promise<void> {
    return this.change(topic, keys, "SELECT");
  }

  async countOthers(): Promise<number> {
    const others = await this.query(
      "SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name = current_setting('application_name') AND pid <> pg_backend_pid()",
    );
    return others.length;
  }

  /** It does not wait for a server that may never answer. */
  close(): void {
    void this.#client.end().catch(() => {});
    this.#client.connection.stream.destroy();
  }
}

/** At least one part, which may be empty. Keys are ASCII. */
function inNotices(keys: readonly string[]): string[][] {
  const parts: string[][] = [[]];
  let bytes = 0;
  for (const key of keys) {
    if (bytes > NOTICE_BYTES) {
      parts.push([]);
      bytes = 0;
    }
    bytes += key.length + 3;
    parts.at(-1)?.push(key);
  }
  return parts;
}

/** The address without its credentials and options. */
export function describeDatabase(url: string): string {
  return `PostgreSQL at ${locationOf(url)}`;
}

/** Whether the error may be transient, as when the server is starting. A wrong password or database is not. */
export function mayPass(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) {
    return /^(08|53|57)/.test(error.code ?? "");
  }
  return /^E[A-Z_]+$/.test(String(codeOf(error)));
}

export function databaseError(place: string, cause: unknown): MeshError {
  return new MeshError(`Cannot use ${place}: ${messageOf(cause)}.`, {
    code: "DATABASE_ERROR",
    hint: cause instanceof MeshError ? cause.hint : "Check DATABASE_URL, and that the server is up.",
    cause,
  });
}
