import { resolve } from "node:path";
import { hasSplitPassword } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";

/** Also as JDBC writes it, and as SQLAlchemy does, with a driver's name. */
const POSTGRES_SCHEME = /^(?:jdbc:)?(postgres(?:ql)?)(?:\+\w+)?:\/\//i;
const ANY_SCHEME = /^(?:jdbc:)?([a-z][a-z\d]*)(?:\+\w+)?:\/\//i;
const SCHEME_WITHOUT_SLASHES = /^(postgres(ql)?|pgsql|jdbc|mysql|mariadb|sqlite3?|file)(\+\w+)?:/i;
const PLAIN_PATH = /^(\.{0,2}\/(?!\/)|[a-z]:\\)/i;
const PASSWORD_SETTING = /(^|[\s;?&,]|%20)(password|passwd|pwd)(\s|%20)*=/i;
const CONNECTION_SETTING = /(^|[\s;])(host|hostaddr|port|dbname|user|sslmode|service|server|database|data source)\s*=/i;

/** One of libpq's `key=value` or `key = 'a value'`. */
const SETTING = /(\w+)(?:=|\s+=\s*)(?:'((?:\\.|[^'\\])*)'|(?!')((?:\\.|[^\s\\])*))(?:\s+|$)/gsy;
/** The settings that have the same name in a URL's query. To drop any other might weaken the connection. */
const QUERY_SETTINGS = [
  "user",
  "password",
  "sslmode",
  "sslcert",
  "sslkey",
  "sslrootcert",
  "options",
  "application_name",
  "connect_timeout",
];

export const isPostgres = (database: string): boolean => /^postgres(ql)?:\/\//i.test(database);

/**
 * Reads DATABASE_URL as a `postgres://` URL or an absolute path. What looks like a database's address is never taken
 * for a path, which would put its password into a file's name and into the log. No error repeats the text.
 */
export function readDatabase(given: string): string {
  const text = unquote(given.trim());
  if (POSTGRES_SCHEME.test(text)) {
    return readUrl(text.replace(POSTGRES_SCHEME, (_whole, scheme: string) => `${scheme.toLowerCase()}://`));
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
    return readUrl(urlOfSettings(text));
  }
  throw invalid("is neither a postgres:// URL nor the path of a file");
}

/** The host and the database of a URL that `readDatabase` gave, without its credentials and options. */
export function locationOf(database: string): string {
  const { host, pathname } = new URL(database);
  // The @ may be part of the database's name, but it may also end a password that has a slash in it.
  return pathname.includes("@") ? "(hidden)" : host + pathname;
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

function readUrl(given: string): string {
  const text = escapePassword(given);
  if (!URL.canParse(text)) {
    throw invalid("is not a valid URL");
  }
  const url = new URL(text);
  if (PASSWORD_SETTING.test(url.host + url.pathname) || PASSWORD_SETTING.test(url.pathname.slice(1))) {
    throw invalid("has a password among the names of its host and database");
  }
  // A database may be called `team@prod`, and the driver has no escape for that.
  const withoutName = new URL(url);
  if (/^\/[\w-]+@[\w-]+$/.test(url.pathname)) {
    withoutName.pathname = "";
  }
  if (hasSplitPassword(withoutName)) {
    throw invalid(
      "can be read in two ways, because of an @ after its host",
      "In a password, write / as %2F, # as %23, ? as %3F and @ as %40.",
    );
  }
  return url.href;
}

/** Escapes the `/`, `#` and `?` of a password, where the URL has no other reading. */
function escapePassword(text: string): string {
  const parts = /^(\w+:\/\/[^:@/?#[]*:)([^@]*)(@[^@]+)$/.exec(text);
  if (!parts) {
    return text;
  }
  const [, before = "", password = "", after = ""] = parts;
  const mayBePortAndDatabase = /^\d*\//.test(password) && !password.includes("#");
  const mayBeQuery = /\?.*=/s.test(password);
  if (mayBePortAndDatabase || mayBeQuery) {
    return text;
  }
  return before + password.replace(/[/#?]/g, encodeURIComponent) + after;
}

/** The URL that stands for libpq's `host=db user=me dbname=mesh`. */
function urlOfSettings(text: string): string {
  const settings = new Map<string, string>();
  let length = 0;
  for (const [whole, key = "", quoted, bare = ""] of text.toWellFormed().matchAll(SETTING)) {
    settings.set(key, (quoted ?? bare).replace(/\\(.)/gs, "$1"));
    length += whole.length;
  }
  const { host = "", port = "", dbname = "", ...others } = Object.fromEntries(settings);
  const known = Object.keys(others).every((key) => QUERY_SETTINGS.includes(key));
  const plain = /^[\w.:/-]*$/.test(host) && /^\d*$/.test(port) && !/[?#;=]|:\/\//.test(dbname);
  if (length < text.length || !known || !plain) {
    throw invalid("has connection settings that the registry cannot read");
  }

  const query = new URLSearchParams(others);
  // A host that is a folder names a Unix socket.
  let authority = host.includes(":") ? `[${host}]` : encodeURIComponent(host);
  if (port && host) {
    authority += `:${port}`;
  } else if (port) {
    query.set("port", port);
  }
  return `postgres://${authority}/${encodeURI(dbname)}${query.size > 0 ? `?${query}` : ""}`;
}

function invalid(
  problem: string,
  hint = "Write it like postgres://user@host:5432/mesh, with the password in PGPASSWORD. Begin a file's path with ./ or /.",
): MeshError {
  return new MeshError(`DATABASE_URL or --db-path ${problem}.`, { code: "INVALID_CONFIG", hint });
}
