import type { JsonObject } from "../../protocol/json.js";
import { LIMITS } from "../../protocol/limits.js";
import type { MeshEvent } from "../../protocol/listing.js";
import type { Member } from "./member.js";

/** The query parameters of `GET /events`. */
export type EventFilter = Partial<Record<"type" | "agent_id" | "function_name" | "limit", string>>;

const DEFAULT_LIMIT = 50;
const MAX_LIMIT = 500;

/** The latest changes to the mesh, in memory. */
export class EventLog {
  #events: (Omit<MeshEvent, "timestamp"> & { timestamp: number })[] = [];

  add(event_type: MeshEvent["event_type"], member: Member, data: JsonObject, function_name?: string): void {
    // Dropping a tenth at once costs less than shifting the array for each event.
    if (this.#events.length >= LIMITS.events) {
      this.#events = this.#events.slice(LIMITS.events / 10);
    }
    const timestamp = Date.now();
    this.#events.push({ event_type, agent_id: member.id, agent_name: member.name, function_name, timestamp, data });
  }

  dropBefore(time: number): void {
    if ((this.#events[0]?.timestamp ?? time) < time) {
      this.#events = this.#events.filter((each) => each.timestamp >= time);
    }
  }

  /** Newest first. */
  list({ type, agent_id, function_name, limit }: EventFilter): MeshEvent[] {
    return this.#events
      .filter(
        (event) =>
          (!type || event.event_type === type) &&
          (!agent_id || event.agent_id === agent_id) &&
          (!function_name || event.function_name === function_name),
      )
      .slice(-(Number(limit) >= 1 ? Math.min(Number(limit), MAX_LIMIT) : DEFAULT_LIMIT))
      .reverse()
      .map((event) => ({ ...event, timestamp: new Date(event.timestamp).toISOString() }));
  }
}
