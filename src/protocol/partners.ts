import { MeshError } from "./errors.js";
import { LIMITS } from "./limits.js";

/** What a partner may do in the mesh. */
export interface Rights {
  /** False for an entity that was stored without rights, as meshctl 0.1 stored all. Its offers count as our own. */
  restricted: boolean;
  /** Patterns of the only capabilities that it may offer, and for which it competes with our own providers. */
  mayOffer?: readonly string[];
}

export const UNRESTRICTED: Rights = { restricted: false };

/** A trusted entity, as `GET /admin/entities` lists it. */
export interface EntitySummary {
  name: string;
  subject: string;
  /** YYYY-MM-DD. */
  expires: string;
  /** The SHA-256 fingerprint of each CA. */
  fingerprints: string[];
  restricted: boolean;
  may_offer?: readonly string[];
  /** How many of its agents are healthy. Only a running registry knows. */
  agents?: number;
}

export interface EntityListing {
  entities: EntitySummary[];
  /** The registry's own entity. A registry of meshctl 0.1 leaves it out. */
  own?: EntitySummary;
  /** What is wrong with the entities that are stored but cannot be trusted. */
  problems?: string[];
  /** The registry keeps them in a database, for all its replicas. */
  shared?: boolean;
}

/** The rights of a newly registered partner. It throws unless `mayOffer` is undefined or a list of patterns. */
export function restrictedTo(mayOffer: unknown): Rights {
  if (mayOffer === undefined) {
    return { restricted: true };
  }
  const isPattern = (item: unknown): boolean =>
    typeof item === "string" && item.length <= LIMITS.nameLength && /^[^\s,]+$/.test(item);
  const { offerPatterns: most } = LIMITS;
  if (!Array.isArray(mayOffer) || mayOffer.length === 0 || mayOffer.length > most || !mayOffer.every(isPattern)) {
    throw new MeshError(`What a partner may offer must be 1 to ${most} capabilities, without spaces.`, {
      code: "INVALID_INPUT",
      hint: 'A * stands for any text, as in "shipping_*".',
    });
  }
  return { restricted: true, mayOffer };
}

/** Whether `text` fits a pattern in which `*` stands for any text. A regular expression could take exponential time. */
export function fitsPattern(pattern: string, text: string): boolean {
  const [prefix = "", ...pieces] = pattern.split("*");
  const suffix = pieces.pop();
  if (suffix === undefined) {
    return text === pattern;
  }
  if (!text.startsWith(prefix)) {
    return false;
  }
  let position = prefix.length;
  for (const piece of pieces) {
    const found = text.indexOf(piece, position);
    if (found === -1) {
      return false;
    }
    position = found + piece.length;
  }
  return text.slice(position).endsWith(suffix);
}
