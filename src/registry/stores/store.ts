import * as z from "zod";
import type { EntityBundle, Identity } from "../../protocol/identity.js";
import { type Registration, registrationSchema } from "../../protocol/registration.js";
import { identity } from "../../protocol/schemas/common.js";
import type { StoredSpan } from "../traces/span.js";

/** How an agent left the mesh. */
export interface Departure {
  readonly event: "unregister" | "unhealthy";
  readonly reason: string;
}

/** A machine from one boot to the next. `boot` is empty on a system that does not tell. */
export interface Machine {
  readonly hostname: string;
  readonly boot: string;
}

/** What outlives a registry process. A record is replaced, never changed in place. Times are epoch milliseconds. */
export interface AgentRecord {
  readonly registration: Registration;
  /** Of the certificate that it registered with. */
  readonly identity?: Identity;
  /** Set if it runs on the machine of the registry that it registered with. */
  readonly runsOn?: Machine;
  readonly status: "healthy" | "unhealthy";
  readonly departure?: Departure;
  readonly createdAt: number;
  /** It grows with each change to one agent, so it also tells which of two records is the newer. */
  readonly updatedAt: number;
}

const time = z.number().min(0).max(Date.UTC(9999, 0));

export const recordSchema = z.object({
  registration: registrationSchema.extend({ name: z.string() }),
  identity: identity.optional(),
  runsOn: z.object({ hostname: z.string(), boot: z.string() }).optional(),
  status: z.enum(["healthy", "unhealthy"]),
  departure: z.object({ event: z.enum(["unregister", "unhealthy"]), reason: z.string() }).optional(),
  createdAt: time,
  updatedAt: time,
});

/** The registry works from memory and tells its store of changes. Heartbeats are not changes. */
export interface Store {
  /** Where the data is, fit for a log. */
  readonly place: string;
  /** Set if other registries may use the same storage. */
  readonly cluster?: Cluster;
  /** Called once, first. */
  open(): Promise<AgentRecord[]>;
  /** These return at once. The store writes soon after, and tries again by itself if that fails. */
  put(record: AgentRecord): void;
  delete(agentId: string): void;
  /** Writes what is pending and lets go of the storage. */
  close(): Promise<void>;
}

/** The other replicas of a registry. */
export interface Cluster {
  /**
   * - `current`: this replica hears of their changes and heartbeats.
   * - `interrupted`: it does not, so an agent that seems silent may be sending its heartbeats to them.
   * - `cut-off`: it has not for so long that they may soon expire the agents that send heartbeats only here.
   */
  readonly contact: "current" | "interrupted" | "cut-off";
  /** The partners that were registered through any replica. */
  readonly entities: readonly EntityBundle[];
  /** Small texts that all replicas share, by name. */
  readonly documents: ReadonlyMap<string, string>;
  /** Called once, after the store's `open`. */
  follow(listener: ClusterListener): void;
  shareHeartbeat(agentId: string): void;
  shareSpans(spans: readonly StoredSpan[]): void;
  /** These reject if the storage cannot be reached. */
  shareRotation(entity: string | undefined): Promise<void>;
  saveEntity(name: string, pem: string | undefined): Promise<void>;
  /**
   * `change` gets the text as it is stored now. It is called again if another replica has changed that meanwhile. It
   * must not give a text that the document had earlier, which other replicas would take for a lost change and undo.
   */
  updateDocument(name: string, change: (text: string | undefined) => string | undefined): Promise<void>;
}

/** Is told what the other replicas have done. */
export interface ClusterListener {
  /** A record as it is stored now, whether or not it has changed. */
  onRecord(record: AgentRecord): void;
  /** A replica has deleted a record. */
  onPurged(agentId: string): void;
  /** A resync has found no record. It may have been deleted meanwhile, or the storage may have lost it. */
  onMissing(agentId: string): void;
  /** Heartbeats may have been missed. Gives the ids that this replica knows, so that each is checked. */
  onResync(): Iterable<string>;
  onHeartbeat(agentId: string): void;
  onSpans(spans: readonly StoredSpan[]): void;
  /** The entities or the documents may have changed. */
  onTrust(): void;
  onRotation(entity: string | undefined): void;
}
