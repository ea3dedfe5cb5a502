import { CHANNEL, type Connection } from "./connection.js";

export async function readDocuments(db: Connection): Promise<Map<string, string>> {
  const rows = await db.query<{ name: string; content: string }>("SELECT name, content FROM meshctl_documents");
  return new Map(rows.map(({ name, content }) => [name, content]));
}

/** Stores `after` only if the document still is `before`. Resolves to whether it did. */
export async function swapDocument(
  db: Connection,
  name: string,
  before: string | undefined,
  after: string,
): Promise<boolean> {
  const swap = `
    WITH swapped AS (
      INSERT INTO meshctl_documents AS stored VALUES ($1, $2)
      ON CONFLICT (name) DO UPDATE SET content = $2 WHERE stored.content = $3
      RETURNING name
    )
    SELECT pg_notify('${CHANNEL}', $4) FROM swapped`;
  const swapped = await db.query(swap, name, after, before ?? null, db.noticeOf("entities"));
  return swapped.length > 0;
}
