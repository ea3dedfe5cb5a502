import { hasSplitPassword, unbracket } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";

// The two forms of PostgreSQL's connection strings. No error repeats the text, which may hold a password.

/** Each keyword of libpq, and the variable that gives its default. */
export const KEYWORDS = {
  host: "PGHOST",
  hostaddr: "PGHOSTADDR",
  port: "PGPORT",
  dbname: "PGDATABASE",
  user: "PGUSER",
  password: "PGPASSWORD",
  passfile: "PGPASSFILE",
  service: "PGSERVICE",
  options: "PGOPTIONS",
  application_name: "PGAPPNAME",
  fallback_application_name: undefined,
  connect_timeout: "PGCONNECT_TIMEOUT",
  target_session_attrs: "PGTARGETSESSIONATTRS",
  load_balance_hosts: "PGLOADBALANCEHOSTS",
  channel_binding: "PGCHANNELBINDING",
  require_auth: "PGREQUIREAUTH",
  requirepeer: "PGREQUIREPEER",
  sslmode: "PGSSLMODE",
  requiressl: "PGREQUIRESSL",
  sslnegotiation: "PGSSLNEGOTIATION",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  sslpassword: undefined,
  sslcertmode: "PGSSLCERTMODE",
  sslcrl: "PGSSLCRL",
  sslcrldir: "PGSSLCRLDIR",
  sslsni: "PGSSLSNI",
  ssl_min_protocol_version: "PGSSLMINPROTOCOLVERSION",
  ssl_max_protocol_version: "PGSSLMAXPROTOCOLVERSION",
  gssencmode: "PGGSSENCMODE",
  keepalives: undefined,
  keepalives_idle: undefined,
  replication: undefined,
  // These are accepted and have no effect.
  client_encoding: undefined,
  keepalives_interval: undefined,
  keepalives_count: undefined,
  tcp_user_timeout: undefined,
  sslcompression: undefined,
  krbsrvname: undefined,
  gsslib: undefined,
  gssdelegation: undefined,
  min_protocol_version: undefined,
  max_protocol_version: undefined,
} as const;

export type Keyword = keyof typeof KEYWORDS;
/** A setting that is empty is left out. */
export type Settings = Partial<Record<Keyword, string>>;

export interface ConnectionString {
  settings: Settings;
  /** The parameters of a URL that libpq does not know, such as those of another program that shares the URL. */
  ignored: string[];
}

export const PASSWORD_SETTING = /(^|[\s;?&,]|%20)(password|passwd|pwd)(\s|%20)*=/i;

/** One `key=value` or `key = 'a value'`. In `key= other=value`, the first value is empty. */
const SETTING = /(\w+)(?:=(?=\s+\w+\s*=)|\s*=\s*)(?:'((?:\\.|[^'\\])*)'|(?!')((?:\\.|[^\s\\])*))\s*/gsy;
const URL_PARTS = /^\w+:\/\/(?:([^/?#]*)@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s;
const HOST_AND_PORT = /^(\[[^\]]+\]|[^:[\]#@\s]*)(?::(\d*))?$/;
/** The values of `ssl`, which JDBC and node-postgres have in place of `sslmode`. */
const SSL_FLAGS = new Map([
  ["true", "require"],
  ["1", "require"],
  ["no-verify", "require"],
  ["false", "disable"],
  ["0", "disable"],
]);

export const isKeyword = (name: string): name is Keyword => Object.hasOwn(KEYWORDS, name);

/** Reads `host=db user=me dbname=mesh`. */
export function parseKeywords(text: string): ConnectionString {
  const settings: Settings = {};
  let length = 0;
  for (const [whole, key = "", quoted, bare = ""] of text.toWellFormed().matchAll(SETTING)) {
    if (!isKeyword(key)) {
      break;
    }
    settings[key] = (quoted ?? bare).replace(/\\(.)/gs, "$1");
    length += whole.length;
  }
  if (length < text.length) {
    throw invalidDatabase("has connection settings that the registry cannot read");
  }
  return { settings: checked(settings), ignored: [] };
}

/** Reads `postgres://me@a:5432,b/mesh?sslmode=require`. JDBC and SQLAlchemy write a space in the query as a plus. */
export function parseUrl(given: string, plusIsSpace: boolean): ConnectionString {
  const text = escapePassword(given);
  const [, credentials = "", authority = "", path = "", query = ""] = URL_PARTS.exec(text) ?? [];
  const addresses = authority.split(",").map((address) => HOST_AND_PORT.exec(address));
  if (!addresses.every((address) => address !== null)) {
    throw invalidDatabase("is not a valid URL");
  }
  refuseSplitPassword(path, query);

  const [user = "", ...password] = credentials.split(":");
  const settings: Settings = {
    user: decode(user),
    password: decode(password.join(":")),
    host: addresses.map(([, host = ""]) => decode(unbracket(host))).join(),
    port: addresses.some(([, , port]) => port) ? addresses.map(([, , port = ""]) => port).join() : "",
    dbname: decode(path),
  };
  const ignored: string[] = [];
  for (const parameter of query.split("&").filter(Boolean)) {
    const [name = "", ...rest] = parameter.split("=");
    const key = decode(name);
    const written = rest.join("=");
    // `options=-c+name=value` has no use to libpq, so it must have come from a form encoder.
    const isForm = plusIsSpace || (key === "options" && !/ |%20/.test(written));
    const value = decode(isForm ? written.replaceAll("+", " ") : written);
    if (isKeyword(key)) {
      settings[key] = value || settings[key];
    } else if (key === "ssl" && SSL_FLAGS.has(value)) {
      settings.sslmode ??= SSL_FLAGS.get(value);
    } else if (key !== "uselibpqcompat") {
      if (written.includes("@") && !credentials && !(path && /^\w+$/.test(key))) {
        throw ambiguous();
      }
      // The name may be part of a password that has a bare & or ? in it.
      ignored.push(/password=|@/.test(query) ? "(hidden)" : key);
    }
  }
  return { settings: checked(settings), ignored };
}

export function invalidDatabase(
  problem: string,
  hint = "Write it like postgres://user@host:5432/mesh, with the password in PGPASSWORD. Begin a file's path with ./ or /.",
): MeshError {
  return new MeshError(`DATABASE_URL or --db-path ${problem}.`, { code: "INVALID_CONFIG", hint });
}

/** The host, the user and the database appear in logs, so they must not be a password that was misplaced. */
function checked(settings: Settings): Settings {
  const { host = "", hostaddr = "", port = "", user = "", dbname = "", service = "" } = settings;
  if (
    [host, hostaddr, port, user, dbname, service].some((name) => PASSWORD_SETTING.test(name) || name.includes("://"))
  ) {
    throw invalidDatabase("has a password among the names of its host and database");
  }
  if (!/^[\d,\s]*$/.test(port)) {
    throw invalidDatabase("has a port that is not a number");
  }
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value));
}

function refuseSplitPassword(path: string, query: string): void {
  const url = new URL("postgres://host");
  // A database may be called `team@prod`.
  url.pathname = /^[\w-]+@[\w-]+$/.test(path) ? "" : path;
  url.search = query;
  if (hasSplitPassword(url)) {
    throw ambiguous();
  }
}

function ambiguous(): MeshError {
  return invalidDatabase(
    "can be read in two ways, because of an @ after its host",
    "In a password, write / as %2F, # as %23, ? as %3F and @ as %40.",
  );
}

/** Escapes the `/`, `#` and `?` of a password, where the URL has no other reading. */
function escapePassword(text: string): string {
  const parts = /^(\w+:\/\/[^:@/?#[]*:)([^@]*)(@[^@]+)$/.exec(text);
  if (!parts) {
    return text;
  }
  const [, before = "", password = "", after = ""] = parts;
  const mayBePortsAndDatabase = /^\d*(,[^/?]*)?\//.test(password) && !password.includes("#");
  const mayBePortsAndQuery = /^\d*(,[^/?]*)?(\/.*)?\?.*=/s.test(password);
  if (mayBePortsAndDatabase || mayBePortsAndQuery) {
    return text;
  }
  return before + password.replace(/[/#?]/g, encodeURIComponent) + after;
}

/** A `%` that begins no escape stands for itself. */
function decode(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString());
}
