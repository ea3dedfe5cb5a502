import type { Client } from "pg";
import { MeshError } from "../../../protocol/errors.js";

/**
 * Entry n takes the schema from version n to n + 1. Add to the end, and never change an entry. Replicas of the release
 * before keep running during an upgrade, so a step must leave what they use as it is.
 *
 * JSON is kept as text, because jsonb refuses \u0000 and reorders keys.
 */
const MIGRATIONS: readonly string[] = [
  `CREATE TABLE meshctl_agents (
     id text PRIMARY KEY,
     healthy boolean NOT NULL,
     record text NOT NULL,
     seen_at timestamptz NOT NULL DEFAULT now()
   );
   CREATE TABLE meshctl_entities (name text PRIMARY KEY, pem text NOT NULL);
   CREATE TABLE meshctl_spans (
     id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
     bytes integer NOT NULL,
     spans text NOT NULL,
     written_at timestamptz NOT NULL DEFAULT now()
   );`,
  "CREATE TABLE meshctl_documents (name text PRIMARY KEY, content text NOT NULL)",
];

/** Brings the schema up to date, all or nothing. Replicas that start together take turns. */
export async function migrate(client: Client): Promise<void> {
  // A replica that freezes while it migrates must not keep the lock.
  await client.query(`
    BEGIN;
    SET LOCAL idle_in_transaction_session_timeout = '10s';
    SELECT pg_advisory_xact_lock(hashtext('meshctl_migrations'));
    CREATE TABLE IF NOT EXISTS meshctl_migrations (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())`);
  const { rows } = await client.query<{ version: number | null }>(
    "SELECT max(version) AS version FROM meshctl_migrations",
  );
  const version = rows[0]?.version ?? 0;
  if (version > MIGRATIONS.length) {
    throw new MeshError(
      `its schema has version ${version}, from a newer meshctl; this one reads ${MIGRATIONS.length}`,
      {
        code: "FOREIGN_FILE",
        hint: "Upgrade meshctl, or name another database.",
      },
    );
  }
  for (const [from, statements] of [...MIGRATIONS.entries()].slice(version)) {
    await client.query(statements);
    await client.query("INSERT INTO meshctl_migrations (version) VALUES ($1)", [from + 1]);
  }
  await client.query("COMMIT");
}
