import { resolve } from "node:path";
import { MeshError } from "../protocol/errors.js";
import {
  type ConnectionString,
  invalidDatabase,
  KEYWORDS,
  PASSWORD_SETTING,
  parseKeywords,
  parseUrl,
  type Settings,
} from "./connection-string.js";

/** The absolute path of a file, or the way to a PostgreSQL database. */
export type Database = string | ConnectionString;

/** Also as JDBC writes it, and as SQLAlchemy does, with a driver's name. */
const POSTGRES_SCHEME = /^(?:jdbc:)?postgres(?:ql)?(?:\+\w+)?:\/\//i;
const ANY_SCHEME = /^(?:jdbc:)?([a-z][a-z\d]*)(?:\+\w+)?:\/\//i;
const SCHEME_WITHOUT_SLASHES = /^(postgres(ql)?|pgsql|jdbc|mysql|mariadb|sqlite3?|file)(\+\w+)?:/i;
const PLAIN_PATH = /^(\.{0,2}\/(?!\/)|[a-z]:\\)/i;
const CONNECTION_SETTING = new RegExp(
  String.raw`(^|[\s;])(${Object.keys(KEYWORDS).join("|")}|server|database|data source)\s*=`,
  "i",
);

export const isPostgres = (database: Database): database is ConnectionString => typeof database !== "string";

/**
 * Reads DATABASE_URL. What looks like a database's address is never taken for a path, which would put its password
 * into a file's name and into the log. No error repeats the text.
 */
export function readDatabase(given: string): Database {
  const text = unquote(given.trim());
  if (POSTGRES_SCHEME.test(text)) {
    const isLibpqs = /^postgres(ql)?:/i.test(text);
    return parseUrl(text.replace(POSTGRES_SCHEME, "postgres://"), !isLibpqs);
  }
  const scheme = ANY_SCHEME.exec(text)?.[1];
  if (scheme) {
    throw new MeshError(`The registry cannot keep its data in a ${scheme} database.`, {
      code: "INVALID_CONFIG",
      hint: "Set DATABASE_URL to a postgres:// URL or the path of a file, or unset it.",
    });
  }
  if (isPath(text)) {
    return resolve(text);
  }
  if (/^\w+\s*=/.test(text)) {
    return parseKeywords(text);
  }
  throw invalidDatabase("is neither a postgres:// URL nor the path of a file");
}

/** The hosts and the database, without credentials and options. */
export function locationOf({ host, hostaddr, port = "", dbname = "", service }: Settings): string {
  // The @ may be part of the database's name, but it may also end a password that has a slash in it.
  if (dbname.includes("@")) {
    return "(hidden)";
  }
  const ports = port.split(",");
  const addresses = (host ?? hostaddr ?? "").split(",").map((name, n) => {
    const ownPort = ports[n] ?? ports[0];
    return (name.includes(":") ? `[${name}]` : name.replaceAll("/", "%2F")) + (ownPort ? `:${ownPort}` : "");
  });
  return `${addresses.join()}/${dbname}${service ? `?service=${service}` : ""}`;
}

/** `docker run --env-file` and the like keep the quotes that a shell would remove. */
function unquote(text: string): string {
  const inside = /^(["'])(.*)\1$/s.exec(text)?.[2];
  return inside?.trim() ?? text;
}

function isPath(text: string): boolean {
  if (text === "" || text.includes("://") || PASSWORD_SETTING.test(text)) {
    return false;
  }
  if (PLAIN_PATH.test(text)) {
    return true;
  }
  const hasCredentials = /:.*@/s.test(text);
  if (hasCredentials || SCHEME_WITHOUT_SLASHES.test(text)) {
    return false;
  }
  const hasPort = /^[^/]*:\d+(\/|$)/.test(text);
  return text.endsWith(".json") || !(hasPort || CONNECTION_SETTING.test(text));
}
