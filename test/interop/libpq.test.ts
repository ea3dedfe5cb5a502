import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { chmodSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { execa } from "execa";
import { describe, expect, it } from "vitest";
import { readDatabase } from "../../src/registry/database.js";
import { startRegistry } from "../../src/registry/server.js";
import { Connector, hangUp } from "../../src/registry/stores/postgres/libpq/connector.js";
import { createLogger } from "../../src/system/log.js";
import { createAuthority, issueLeaf } from "../../src/tls/authority.js";
import { afterwards, freePort, logged, shareAmongTests, tempFolder } from "../support/basics.js";
import { testMesh } from "../support/mesh.js";
import { background } from "../support/servers.js";
import { PASSWORD, Postgres, program, query, user } from "./postgres.js";

const HBA = `
local all all scram-sha-256
local replication all scram-sha-256
hostssl all holder 127.0.0.1/32 cert
hostssl only_tls all 127.0.0.1/32 scram-sha-256
hostnossl only_plain all 127.0.0.1/32 scram-sha-256
host cleartext all 127.0.0.1/32 password
host postgres mesh 127.0.0.1/32 scram-sha-256
host pooled mesh 127.0.0.1/32 scram-sha-256
`;
const DESCRIBE_SESSION = `
  SELECT concat_ws(' ', CASE WHEN inet_client_addr() IS NULL THEN 'socket' WHEN ssl THEN 'tls' ELSE 'plain' END,
    current_user, current_database(), current_setting('mesh.note', true)) AS session
  FROM pg_stat_ssl WHERE pid = pg_backend_pid()`;

/** What the names in braces stand for. */
let places: Record<string, string | number>;
let authority: string;
const filledIn = (text) => text.replace(/\{(\w+)\}/g, (_, name) => places[name]);

shareAmongTests(async () => {
  const ca = createAuthority();
  authority = String(ca.certificate);
  const issue = (commonName, hosts) =>
    issueLeaf(ca, { commonName, hosts, spiffeId: "spiffe://test/db", lifetimeMs: 3_600_000 });
  const { cert, key } = issue("db", ["localhost"]);
  const server = await Postgres.create(await freePort(), {
    files: { cert, key, ca: authority, hba: HBA },
    settings: {
      ssl: "on",
      ssl_cert_file: "../cert",
      ssl_key_file: "../key",
      ssl_ca_file: "../ca",
      hba_file: "hba",
      fsync: "off",
    },
  });
  afterwards(() => server.remove());
  const admin = `postgres://mesh:${encodeURIComponent(PASSWORD)}@127.0.0.1:${server.port}/postgres`;
  for (const name of ["only_tls", "only_plain", "cleartext", "pooled"]) {
    await query(admin, `CREATE DATABASE ${name}`);
  }
  await query(admin, "CREATE ROLE holder LOGIN");
  // It has no TLS.
  const standby = await server.laggingStandby(await freePort());
  afterwards(() => standby.remove());
  const silent = createServer((socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1");
  afterwards(() => silent.close());
  await once(silent, "listening");

  const holder = issue("holder", []);
  const encryption = { type: "pkcs8", format: "pem", cipher: "aes-256-cbc", passphrase: "open" };
  const files = tempFolder({
    ...holder,
    locked: createPrivateKey(holder.key).export(encryption),
    ca: authority,
    other: String(createAuthority().certificate),
    "ca.key": ca.key.export({ type: "pkcs8", format: "pem" }),
    "server.pem": cert,
    "ca.cnf": "[ca]\ndefault_ca=it\n[it]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=1\n",
    index: "",
  });
  for (const name of ["key", "locked"]) {
    chmodSync(join(files, name), 0o600);
  }
  for (const step of ["-gencrl -out empty.crl", "-revoke server.pem", "-gencrl -out revoked.crl"]) {
    await execa("openssl", `ca -config ca.cnf -cert ca -keyfile ca.key ${step}`.split(" "), { cwd: files });
  }
  places = {
    PORT: server.port,
    STANDBY: standby.port,
    CLOSED: await freePort(),
    SILENT: silent.address().port,
    SOCKETS: server.folder,
    ESCAPED_SOCKETS: encodeURIComponent(server.folder),
    ESCAPED_PASSWORD: encodeURIComponent(PASSWORD),
    FILES: files,
    CA: authority,
  };
});

const DB = "host=localhost port={PORT} user=mesh dbname=postgres";
const BY_ADDRESS = `${DB} host=127.0.0.1`;
const URL_OF_DB = "postgres://mesh@localhost:{PORT}/postgres";
const NO_PASSWORD = { PGPASSWORD: "" };
const PGPASS = `# A comment\nlocalhost:1:*:*:wrong\nlocalhost:{PORT}:*:mesh:${PASSWORD}\n*:*:*:*:wrong\n`;
const SERVICES = "[other]\nport=1\n\n[mesh]\n# A comment\nhost=localhost\nport={PORT}\nuser=mesh\ndbname=only_tls\n";
const TLS = "tls mesh postgres";
const PLAIN = "plain mesh postgres";

describe("the registry connects as psql does", () => {
  it.each([
    [DB, TLS],
    [`${DB} sslmode=disable`, PLAIN],
    [`${DB} sslmode=disable dbname=only_tls`, "refused"],
    [`${DB} sslmode=allow`, PLAIN],
    [`${DB} sslmode=allow dbname=only_tls`, "tls mesh only_tls"],
    [`${DB} sslmode=prefer dbname=only_plain`, "plain mesh only_plain"],
    [`${DB} sslmode=prefer sslrootcert={FILES}/other`, PLAIN],
    [`${DB} sslmode=require`, TLS],
    [`${DB} sslmode=require dbname=only_plain`, "refused"],
    [`${DB} sslmode=require sslrootcert={FILES}/other`, "refused"],
    [`${BY_ADDRESS} sslmode=require sslrootcert={FILES}/ca`, TLS],
    [`${BY_ADDRESS} sslmode=verify-ca sslrootcert={FILES}/ca`, TLS],
    [`${DB} sslmode=verify-ca`, "refused"],
    [`${DB} sslmode=verify-ca sslrootcert={FILES}/other`, "refused"],
    [`${DB} sslmode=verify-full sslrootcert={FILES}/ca`, TLS],
    [`${DB} sslmode=verify-full`, TLS, {}, { ".postgresql/root.crt": "{CA}" }],
    [`${DB} sslmode=verify-full sslrootcert={FILES}/none`, "refused"],
    [`${BY_ADDRESS} sslmode=verify-full sslrootcert={FILES}/ca`, "refused"],
    [`${DB} hostaddr=127.0.0.1 sslmode=verify-full sslrootcert={FILES}/ca`, TLS],
    [`${DB} host=db.invalid hostaddr=127.0.0.1 sslmode=verify-full sslrootcert={FILES}/ca`, "refused"],
    [`${DB} sslmode=strict`, "refused"],
    [`${DB} user=holder sslcert={FILES}/cert sslkey={FILES}/key`, "tls holder postgres"],
    [`${DB} user=holder sslcert={FILES}/cert sslkey={FILES}/locked sslpassword=open`, "tls holder postgres"],
    [`${DB} sslmode=verify-ca sslrootcert={FILES}/ca sslcrl={FILES}/empty.crl`, TLS],
    [`${DB} sslmode=verify-ca sslrootcert={FILES}/ca sslcrl={FILES}/revoked.crl`, "refused"],
    [`${DB} user=holder`, "refused"],
    [`${DB} channel_binding=require`, TLS],
    [`${DB} channel_binding=require sslmode=disable`, "refused"],
    [`${DB} channel_binding=require dbname=cleartext`, "refused"],
    [`${DB} dbname=cleartext`, "tls mesh cleartext"],
    [`${DB} options='-c mesh.note=a\\\\ b' keepalives_idle=30 gssencmode=disable`, `${TLS} a b`],
    [`${DB} host={SOCKETS} sslmode=verify-full`, "socket mesh postgres"],
    [`${DB} host=127.0.0.1,localhost port={CLOSED},{PORT}`, TLS],
    [`${DB} host=127.0.0.1,localhost port={SILENT},{PORT} connect_timeout=2`, TLS],
    [`${DB} host=localhost,localhost port={STANDBY},{PORT} target_session_attrs=read-write`, TLS],
    [`${DB} port={STANDBY} target_session_attrs=primary`, "refused"],
    [`${DB} port={PORT},{PORT}`, "refused"],
    ["postgresql://mesh:{ESCAPED_PASSWORD}@localhost:{PORT}/postgres?ssl=true", TLS, NO_PASSWORD],
    ["postgres://mesh@localhost:{STANDBY},127.0.0.1:{PORT}/postgres?target_session_attrs=primary", TLS],
    ["postgres://mesh@{ESCAPED_SOCKETS}:{PORT}/postgres", "socket mesh postgres"],
    ["postgres:///postgres?host={SOCKETS}&port={PORT}&user=mesh", "socket mesh postgres"],
    [`${URL_OF_DB}?options=-c%20mesh.note%3Da+b&dbname=only_tls`, "tls mesh only_tls a+b"],
    [
      "postgres://",
      `${PLAIN} env`,
      {
        PGHOST: "localhost",
        PGPORT: "{PORT}",
        PGUSER: "mesh",
        PGDATABASE: "postgres",
        PGSSLMODE: "disable",
        PGOPTIONS: "-c mesh.note=env",
      },
    ],
    [`${URL_OF_DB}?sslmode=require`, TLS, { PGSSLMODE: "disable", PGPORT: "{CLOSED}" }],
    [URL_OF_DB, "refused", NO_PASSWORD],
    [URL_OF_DB, TLS, NO_PASSWORD, { ".pgpass": PGPASS }],
    [URL_OF_DB, "refused", { PGPASSWORD: "wrong" }, { ".pgpass": PGPASS }],
    [`${DB} passfile={HOME}/secrets`, TLS, NO_PASSWORD, { secrets: PGPASS }],
    [`${DB} passfile={HOME}/readable`, "refused", NO_PASSWORD, { readable: PGPASS }],
    ["service=mesh", "tls mesh only_tls", { PGDATABASE: "postgres" }, { ".pg_service.conf": SERVICES }],
    ["dbname=postgres", TLS, { PGSERVICE: "mesh", PGSERVICEFILE: "{HOME}/services" }, { services: SERVICES }],
    ["postgres://?service=mesh", "tls mesh only_tls", { PGSYSCONFDIR: "{HOME}" }, { "pg_service.conf": SERVICES }],
    [`${DB} service=missing`, "refused", {}, { ".pg_service.conf": SERVICES }],
  ])("%s: %s (%#)", async (template, expected, variables = {}, files = {}) => {
    const HOME = tempFolder(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, filledIn(text)])));
    places.HOME = HOME;
    for (const name of Object.keys(files)) {
      chmodSync(join(HOME, name), name === "readable" ? 0o644 : 0o600);
    }
    const text = filledIn(template);
    const given = Object.entries({ PGPASSWORD: PASSWORD, PGSYSCONFDIR: HOME, ...variables });
    const env = { HOME, ...Object.fromEntries(given.map(([name, value]) => [name, filledIn(value)])) };

    const withPsql = async () => {
      const flags = ["--no-psqlrc", "--no-password", "-At", "-c", DESCRIBE_SESSION, text];
      const { exitCode, stdout } = await execa(program("psql"), flags, { env, extendEnv: false, reject: false });
      return exitCode === 2 ? "refused" : stdout;
    };
    const withOurs = async () => {
      const { client } = await new Connector(readDatabase(text).settings, env).connect();
      const { rows } = await client.query(DESCRIBE_SESSION).finally(() => hangUp(client));
      return rows[0].session;
    };
    const [psql, ours] = await Promise.all([withPsql(), withOurs().catch((error) => error)]);
    expect({ psql, ours: ours instanceof Error ? "refused" : ours }, String(ours)).toEqual({
      psql: expected,
      ours: expected,
    });
    expect(String(ours)).not.toContain(PASSWORD);
  });
});

const open = (template) =>
  startRegistry(
    { PORT: "0", HOME: tempFolder(), DATABASE_URL: filledIn(template), PGPASSWORD: PASSWORD },
    createLogger("info"),
  );

it("passes over a standby unasked, and warns of what it ignores and of TLS that checks nothing", async () => {
  const registry = await open(
    "postgres://mesh@localhost:{STANDBY},localhost:{PORT}/postgres?sslmode=require&schema=public",
  );
  await registry.stop();
  expect(logged()).toContain("With sslmode=require, another server could pose as PostgreSQL at localhost:");
  expect(logged()).toContain("which are ignored: schema.");
});

it.each([
  ["target_session_attrs=standby", "the registry writes"],
  ["gssencmode=require", "GSSAPI is not supported"],
  ["dbname=cleartext require_auth=scram-sha-256", '"password", which require_auth does not allow'],
  ["sslmode=verify-full", "certificate"],
  ["connect_timeout=soon", "connect_timeout must be a whole number"],
])("says why it does not start with %s", async (setting, message) => {
  await expect(open(`${DB} ${setting}`)).rejects.toThrow(message);
});

describe("behind PgBouncer", () => {
  async function startPgBouncer(settings) {
    const port = await freePort();
    const folder = tempFolder({ users: `"mesh" "${PASSWORD}"\n` });
    const config = `
[databases]
pooled = host=127.0.0.1 port=${places.PORT}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
${settings}
`;
    writeFileSync(join(folder, "pgbouncer.ini"), config);
    chmodSync(folder, 0o755);
    background("/usr/sbin/pgbouncer", ["pgbouncer.ini"], { cwd: folder, ...user });
    const url = `postgres://mesh:${places.ESCAPED_PASSWORD}@127.0.0.1:${port}/pooled`;
    await expect.poll(() => query(url, "SELECT")).toHaveLength(1);
    return url;
  }

  it("replicas hear of each other's agents in session mode, with a pool that has no room to spare", async () => {
    const DATABASE_URL = await startPgBouncer("pool_mode = session\ndefault_pool_size = 2");
    const first = await testMesh({ DATABASE_URL });
    const second = await testMesh({ DATABASE_URL });
    await first.register("a");
    await second.register("b");
    for (const mesh of [first, second]) {
      await expect.poll(mesh.listed).toHaveLength(2);
    }
    expect(logged()).not.toContain("WARN");
  });

  it.each(["transaction", "statement", "transaction\nserver_round_robin = 1"])(
    "it refuses pool_mode = %j",
    async (mode) => {
      const url = await startPgBouncer(`pool_mode = ${mode}`);
      // The pool then has several connections to choose from.
      await Promise.all([1, 2, 3].map(() => query(url, "SELECT pg_sleep(0.2)")));
      await expect(open(url)).rejects.toMatchObject({
        message: expect.stringContaining("behind a pooler in transaction or statement mode"),
        hint: expect.stringContaining("pool_mode=session"),
      });
    },
  );
});
