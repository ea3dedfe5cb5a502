// A file's key is `<id>/<name>`. The id says when the file expires and which agent made it. That has to be in the path,
// because a URI is all that a parameter carries, and Python's runtime takes a query for a part of the file's name.
import { randomBytes } from "node:crypto";
import { withExtension } from "../../protocol/media-types.js";

/** Names the format. The expiry comes next, so that a sorted listing begins with the files that are due. */
export const ID_START = "m1-";
const NEVER = 9_999_999_999;
const ID = /^m1-(\d{10})-[0-9a-f]{32}(?:-([A-Za-z0-9]{0,8})-([\w.-]+))?$/;
const NAME = /^\w[\w.-]*$/;
const MAX_NAME_LENGTH = 100;
/** With the rest of a record, this many characters fit into the 2 KB of metadata that S3 allows. */
const MAX_SHOWN_LENGTH = 200;

export interface Maker {
  name: string;
  /** The end of the agent's id, which tells its replicas apart. */
  instance: string;
}

export interface Key {
  /** `<id>/<name>` */
  path: string;
  expiresAt: number;
  maker: Maker | undefined;
}

export function newKey(
  filename: string,
  mimeType: string,
  ttlMs: number,
  agent?: { id: string; name: string },
): string {
  const expiry = ttlMs === 0 ? NEVER : Math.min(Math.ceil((Date.now() + ttlMs) / 1000), NEVER);
  const maker = agent ? `-${/[A-Za-z0-9]{0,8}$/.exec(agent.id)?.[0]}-${agent.name}` : "";
  return `${ID_START}${expiry}-${randomBytes(16).toString("hex")}${maker}/${plainName(filename, mimeType)}`;
}

/** The key at the end of a URI or a path. Undefined for a file that meshctl did not name. */
export function keyIn(uri: string): Key | undefined {
  const [id = "", name = ""] = uri.split("/").slice(-2);
  const [, expiry, instance = "", maker] = ID.exec(id) ?? [];
  if (!expiry || !NAME.test(name)) {
    return undefined;
  }
  return {
    path: `${id}/${name}`,
    expiresAt: Number(expiry) * 1000,
    maker: maker ? { name: maker, instance } : undefined,
  };
}

export function isExpiredId(id: string): boolean {
  return Number(ID.exec(id)?.[1]) * 1000 <= Date.now();
}

/** The ways to read a URI's path. Python stores a name as it is, but percent-encodes it in a link. */
export function spellingsOf(path: string): string[] {
  const decoded = path.replace(/(%[0-9a-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll("%", ""), "hex").toString(),
  );
  return [...new Set([path, decoded])].filter((spelling) => !spelling.includes("\0"));
}

/** A name for people and models: one line, without folders, in any script. Undefined if nothing is left of it. */
export function shownName(filename: unknown): string | undefined {
  const last = typeof filename === "string" ? filename.split(/[/\\]/).at(-1) : undefined;
  const line = last?.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, "_");
  return line?.slice(-MAX_SHOWN_LENGTH).toWellFormed() || undefined;
}

/** The name at the end of a URI, without its percent-encoding. */
export function nameIn(uri: string): string | undefined {
  return shownName(spellingsOf(uri.slice(uri.lastIndexOf("/") + 1)).at(-1));
}

/** A name that percent-encoding leaves as it is, because Python does not decode one. Its extension tells Python the type. */
function plainName(filename: string, mimeType: string): string {
  const last = filename.split(/[/\\]/).at(-1) ?? "";
  const withoutAccents = last.normalize("NFKD").replace(/\p{M}/gu, "");
  const plain = withoutAccents.replace(/[^\w.-]+/g, "_").slice(-MAX_NAME_LENGTH);
  return withExtension(plain.replace(/^[.-]+|\.+$/g, "") || "file", mimeType);
}
