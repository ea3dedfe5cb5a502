import { hash, randomUUID } from "node:crypto";
import type { EntityBundle } from "../../../protocol/identity.js";
import type { Logger } from "../../../system/log.js";
import { CHANNEL, type Connection } from "./connection.js";

/** A document that gets a new random text with each change to the entities, so that they have versions too. */
const ENTITIES_VERSION = "entities-version";
/** For each document. A standby that lacks more changes than this is not noticed. */
const KEPT_VERSIONS = 10_000;

/** Stores $2 as the document $1, if that is missing or still is $3. */
const SWAP = `
  INSERT INTO meshctl_documents AS stored VALUES ($1, $2)
  ON CONFLICT (name) DO UPDATE SET content = $2 WHERE stored.content = $3
  RETURNING name`;

/**
 * The entities and the documents. A document never returns to a text that it once had, so one that does has been
 * rolled back, as by a failover to a standby that lagged. The latest is then stored again, or a revocation would be undone.
 */
export class TrustTables {
  entities: EntityBundle[] = [];
  documents: ReadonlyMap<string, string> = new Map();
  /** For each document, the digests of the texts that it had before, the oldest first. */
  readonly #superseded = new Map<string, Set<string>>();
  #lastTask: Promise<unknown> = Promise.resolve();

  constructor(readonly log: Logger) {}

  read(db: Connection): Promise<void> {
    return this.#inTurn(() => this.#read(db));
  }

  saveEntity(db: Connection, name: string, pem: string | undefined): Promise<void> {
    const change = pem
      ? "INSERT INTO meshctl_entities VALUES ($4, $5) ON CONFLICT (name) DO UPDATE SET pem = $5"
      : "DELETE FROM meshctl_entities WHERE name = $4";
    const sql = `
      WITH change AS (${change}),
        version AS (INSERT INTO meshctl_documents VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET content = $2)
      SELECT pg_notify('${CHANNEL}', $3)`;
    return this.#inTurn(async () => {
      await db.query(sql, ENTITIES_VERSION, randomUUID(), db.noticeOf("entities"), name, ...(pem ? [pem] : []));
      await this.#read(db);
    });
  }

  /** Stores `after` only if the document still is `before`. Resolves to whether it did. */
  swapDocument(db: Connection, name: string, before: string | undefined, after: string): Promise<boolean> {
    return this.#inTurn(async () => {
      const swapped = await swap(db, name, before, after);
      await this.#read(db);
      return swapped;
    });
  }

  /** An older answer that was handled after a newer one would look like a rollback. */
  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    const result = this.#lastTask.then(task);
    this.#lastTask = result.catch(() => {});
    return result;
  }

  async #read(db: Connection): Promise<void> {
    for (;;) {
      const { entities, documents } = await readBoth(db);
      const lost = [...this.documents].filter(([name]) => this.#isRolledBack(name, documents.get(name)));
      if (lost.length === 0) {
        this.#noteSuperseded(documents);
        this.entities = entities;
        this.documents = documents;
        return;
      }
      for (const [name, latest] of lost) {
        await this.#restore(db, name, documents.get(name), latest);
      }
    }
  }

  #isRolledBack(name: string, stored: string | undefined): boolean {
    if (stored === this.documents.get(name)) {
      return false;
    }
    return stored === undefined || this.#superseded.get(name)?.has(digestOf(stored)) === true;
  }

  #noteSuperseded(current: ReadonlyMap<string, string>): void {
    for (const [name, text] of this.documents) {
      if (current.get(name) === text) {
        continue;
      }
      const digests = this.#superseded.get(name) ?? new Set();
      this.#superseded.set(name, digests.add(digestOf(text)));
      const [oldest = ""] = digests;
      if (digests.size > KEPT_VERSIONS) {
        digests.delete(oldest);
      }
    }
  }

  async #restore(db: Connection, name: string, stored: string | undefined, latest: string): Promise<void> {
    const isEntities = name === ENTITIES_VERSION;
    const restored = isEntities
      ? await swapEntities(db, stored, latest, this.entities)
      : await swap(db, name, stored, latest);
    if (restored) {
      const what = isEntities ? "entities" : name;
      this.log.warn(`The database had lost the latest changes to the ${what}. This replica has stored them again.`);
    }
  }
}

/** In one statement, so that the entities are those of their version. */
async function readBoth(db: Connection): Promise<Pick<TrustTables, "entities" | "documents">> {
  const rows = await db.query<{ is_entity: boolean; name: string; text: string }>(`
    SELECT true AS is_entity, name, pem AS text FROM meshctl_entities
    UNION ALL SELECT false, name, content FROM meshctl_documents
    ORDER BY name`);
  return {
    entities: rows.filter((row) => row.is_entity).map(({ name, text }) => ({ name, pem: text })),
    documents: new Map(rows.filter((row) => !row.is_entity).map(({ name, text }) => [name, text])),
  };
}

async function swap(db: Connection, name: string, before: string | undefined, after: string): Promise<boolean> {
  const sql = `WITH swapped AS (${SWAP}) SELECT pg_notify('${CHANNEL}', $4) FROM swapped`;
  const swapped = await db.query(sql, name, after, before ?? null, db.noticeOf("entities"));
  return swapped.length > 0;
}

/** Replaces all entities and their version, only if that still is `before`. */
async function swapEntities(
  db: Connection,
  before: string | undefined,
  after: string,
  entities: readonly EntityBundle[],
): Promise<boolean> {
  const sql = `
    WITH swapped AS (${SWAP}),
      removed AS (DELETE FROM meshctl_entities WHERE name <> ALL($5) AND EXISTS (SELECT FROM swapped)),
      saved AS (
        INSERT INTO meshctl_entities SELECT * FROM unnest($5::text[], $6::text[]) WHERE EXISTS (SELECT FROM swapped)
        ON CONFLICT (name) DO UPDATE SET pem = excluded.pem
      )
    SELECT pg_notify('${CHANNEL}', $4) FROM swapped`;
  const names = entities.map(({ name }) => name);
  const pems = entities.map(({ pem }) => pem);
  const swapped = await db.query(sql, ENTITIES_VERSION, after, before ?? null, db.noticeOf("entities"), names, pems);
  return swapped.length > 0;
}

const digestOf = (text: string): string => hash("sha256", text, "base64");
