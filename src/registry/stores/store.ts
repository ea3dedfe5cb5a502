import type { Identity } from "../../protocol/identity.js";
import type { Registration } from "../../protocol/registration.js";

/** What outlives a registry process. A record is replaced, never changed in place. Times are epoch milliseconds. */
export interface AgentRecord {
  readonly registration: Registration;
  /** Of the certificate that it registered with. */
  readonly identity?: Identity;
  readonly status: "healthy" | "unhealthy";
  readonly createdAt: number;
  readonly updatedAt: number;
}

/** The registry works from memory and tells its store of changes. Heartbeats are not changes. */
export interface Store {
  /** Called once, first. */
  open(): Promise<AgentRecord[]>;
  /** These return at once. The store writes soon after, and tries again by itself if that fails. */
  put(record: AgentRecord): void;
  delete(agentId: string): void;
  /** Writes what is pending and lets go of the storage. */
  close(): Promise<void>;
}
