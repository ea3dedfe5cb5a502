import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { EventWriter } from "../../net/sse.js";
import { MeshError } from "../../protocol/errors.js";
import { sleep } from "../../system/waiting.js";
import type { History } from "../history/history.js";
import { findRun } from "../history/reading.js";
import type { RunEvent } from "../history/writing.js";
import { isOpen } from "../results.js";
import { type Api, type Call, param } from "./requests.js";

/** Other processes write events too, so they are read from the history. */
const POLL_MS = 250;
const BATCH = 500;
const MAX_STREAMS = 32;

export function addEventRoutes(api: Api, history: History): void {
  let streams = 0;

  /** One run's events from its first to its last, or everyone's from now on. */
  async function stream(c: Call, id: string | undefined): Promise<Response> {
    const runId = id === undefined ? null : (await history.use((sql) => findRun(sql, id))).run_id;
    const latest = "SELECT max(number) AS number FROM events";
    let seen = runId ? 0 : ((await history.use((sql) => sql.get<{ number: number }>(latest)))?.number ?? 0);
    if (streams >= MAX_STREAMS) {
      throw new MeshError(`${MAX_STREAMS} streams are open already.`, { code: "CONFLICT" });
    }

    const { outgoing } = c.env;
    const writer = new EventWriter(outgoing);
    const next =
      "SELECT number, event FROM events WHERE number > ? AND run_id = coalesce(?, run_id) ORDER BY number LIMIT ?";
    streams++;
    try {
      while (!outgoing.destroyed) {
        const { rows, over } = await history.use((sql) => ({
          rows: sql.all<{ number: number; event: string }>(next, seen, runId, BATCH),
          over: runId !== null && !isOpen(findRun(sql, runId).status),
        }));
        for (const row of rows) {
          const event: RunEvent = JSON.parse(row.event);
          await writer.send(event.type, event);
          seen = row.number;
        }
        if (rows.length === BATCH) {
          continue;
        }
        if (over) {
          break;
        }
        await sleep(POLL_MS);
      }
    } catch {
      // The run was cleared, or the history is unreadable. The reader learns which when it asks again.
    }
    streams--;
    writer.end();
    return RESPONSE_ALREADY_SENT;
  }

  api.get("/api/runs/:id/stream", (c) => stream(c, param(c, "id")));
  api.get("/api/events", (c) => stream(c, c.req.query("run_id")));
}
