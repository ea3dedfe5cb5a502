import { existsSync } from "node:fs";
import * as z from "zod/mini";
import { readBytes } from "../../system/files.js";
import { parseStored } from "./stored.js";

// The stored list of a mesh's invites and of the machines that have joined it. Times are epoch milliseconds.

const FORMAT = 1;

/** Built on demand, because every command loads this file and few read the list. */
const ledgerSchema = () => {
  const time = z.number().check(z.gte(0), z.lte(Date.UTC(9999, 0)));
  const common = {
    id: z.string(),
    name: z.string(),
    createdAt: time,
    revokedAt: z.optional(time),
    /** Patterns of the only names that its agents may have. */
    agents: z.optional(z.array(z.string())),
  };

  const invite = z.object({
    ...common,
    kind: z.enum(["invite", "reusable-invite"]),
    /** The SHA-256 of the token's secret. The token itself is stored nowhere. */
    secretHash: z.string(),
    expiresAt: z.optional(time),
    /** The machine that joins takes the invite's name. */
    namesMachine: z.optional(z.boolean()),
  });

  const machine = z.object({
    ...common,
    kind: z.literal("machine"),
    publicKey: z.string(),
    /** The id of the invite that it joined with. */
    invite: z.string(),
  });

  return z.object({ entries: z.array(z.discriminatedUnion("kind", [invite, machine])) });
};

export type LedgerEntry = z.infer<ReturnType<typeof ledgerSchema>>["entries"][number];
export type Machine = Extract<LedgerEntry, { kind: "machine" }>;
export type Invite = Exclude<LedgerEntry, Machine>;

export function parseLedger(content: Buffer | string, source: string): LedgerEntry[] {
  const hint =
    "Restore it from a backup. Without it, every machine must join again, and revoked ones count until `meshctl entity rotate --ca`.";
  return parseStored(content, { source, format: FORMAT, schema: ledgerSchema(), hint }).entries;
}

export function formatLedger(entries: readonly LedgerEntry[]): string {
  return `${JSON.stringify({ format: FORMAT, entries }, undefined, 2)}\n`;
}

export function revokedIds(entries: readonly LedgerEntry[]): string[] {
  return entries.filter(isRevoked).map(({ id }) => id);
}

export function revokedIn(path: string): string[] {
  return revokedIds(entriesIn(path));
}

/** Whether another machine has joined, or could with an open invite. */
export function hasMembers(path: string): boolean {
  return entriesIn(path).some((entry) => !isRevoked(entry) && !isExpired(entry));
}

export function isRevoked({ revokedAt }: LedgerEntry): boolean {
  return revokedAt !== undefined;
}

export function isExpired(entry: LedgerEntry, now = Date.now()): boolean {
  return entry.kind !== "machine" && entry.expiresAt !== undefined && entry.expiresAt <= now;
}

/** For a process beside the registry. A file that cannot be read is left for the registry to report. */
function entriesIn(path: string): LedgerEntry[] {
  try {
    return existsSync(path) ? parseLedger(readBytes(path), path) : [];
  } catch {
    return [];
  }
}
