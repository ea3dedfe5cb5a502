import { randomBytes } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { MeshError } from "../../../protocol/errors.js";
import { within } from "../../../system/waiting.js";
import { hangUp, type Session } from "./libpq/connector.js";

const WAIT_MS = 3000;

/**
 * A pooler in transaction mode takes LISTEN and then drops every notice, so replicas would drift apart in silence. The
 * only way to tell is to have another session send one.
 */
export async function checkNoticesArrive(session: Session): Promise<void> {
  const { client, announcedPid } = session;
  const ownPid = await pidOf(session);
  if (ownPid === announcedPid) {
    return;
  }

  const channel = `meshctl_probe_${randomBytes(8).toString("hex")}`;
  let heard = false;
  const notice = new Promise<void>((resolve) => {
    client.on("notification", (message) => {
      if (message.channel === channel) {
        heard = true;
        resolve();
      }
    });
  });
  await client.query(`LISTEN ${channel}`);
  const senderPid = await notifyFromAnother(session, channel);
  if (senderPid !== undefined && senderPid !== ownPid) {
    await within(WAIT_MS, notice);
    // If this process was held up, the timer has run before the socket was read.
    await setImmediate();
  }
  await client.query(`UNLISTEN ${channel}`);

  // A pool that has no room for another session while ours is idle keeps a server for each, which is session mode.
  if (senderPid !== undefined && (!heard || senderPid === ownPid)) {
    throw new MeshError(
      "it is behind a pooler in transaction or statement mode, which does not pass on LISTEN's notices",
      {
        code: "INVALID_CONFIG",
        hint: "Connect to PostgreSQL directly, or give this database pool_mode=session in PgBouncer.",
      },
    );
  }
}

/** Resolves to the process that sent the notice, or to undefined if there was no room for it. */
async function notifyFromAnother(session: Session, channel: string): Promise<number | undefined> {
  const other = await session.openAnother().catch(() => undefined);
  if (!other) {
    return undefined;
  }
  const sql = "SELECT pg_backend_pid() AS pid, pg_notify($1, '')";
  const sent = other.client.query<{ pid: number }>(sql, [channel]).catch(() => undefined);
  const result = await within(WAIT_MS, sent);
  hangUp(other.client);
  return result?.rows[0]?.pid;
}

async function pidOf({ client }: Session): Promise<number | undefined> {
  const { rows } = await client.query<{ pid: number }>("SELECT pg_backend_pid() AS pid");
  return rows[0]?.pid;
}
