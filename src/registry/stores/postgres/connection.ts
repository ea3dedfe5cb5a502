import { randomBytes } from "node:crypto";
import type pg from "pg";
import { MeshError, messageOf } from "../../../protocol/errors.js";
import { isObject, tryParseJson } from "../../../protocol/json.js";
import { hangUp, type Session } from "./libpq/connector.js";
import { migrate } from "./migrations.js";
import { checkNoticesArrive } from "./pooler.js";

/** What replicas tell each other. The keys are agent ids, rows of spans, or an entity's name. */
export type Topic = "agents" | "heartbeats" | "spans" | "entities" | "rotation";
export type OnNotice = (topic: Topic, keys: string[]) => void;

export const CHANNEL = "meshctl";
/** PostgreSQL takes a notice of less than 8000 bytes, which leaves room for one more key. */
const NOTICE_BYTES = 7500;

/** One session with PostgreSQL, for both queries and notices. Once it breaks, every query rejects. */
export class Connection {
  readonly #session: Session;
  readonly #client: pg.Client;
  readonly #sender = randomBytes(8).toString("hex");

  constructor(session: Session, onNotice: OnNotice, onBreak: () => void) {
    this.#session = session;
    this.#client = session.client;
    this.#client.on("error", onBreak).on("notification", ({ payload = "" }) => {
      const notice = tryParseJson(payload);
      if (isObject(notice) && notice.sender !== this.#sender && Array.isArray(notice.keys)) {
        onNotice(notice.topic as Topic, notice.keys.map(String));
      }
    });
  }

  /** It listens before anything is read, so that no change falls between the two. */
  async open(): Promise<void> {
    await checkNoticesArrive(this.#session);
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

  close(): void {
    hangUp(this.#client);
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

export function databaseError(place: string, cause: unknown): MeshError {
  return new MeshError(`Cannot use ${place}: ${messageOf(cause)}.`, {
    code: "DATABASE_ERROR",
    hint: cause instanceof MeshError ? cause.hint : "Check DATABASE_URL, and that the server is up.",
    cause,
  });
}
