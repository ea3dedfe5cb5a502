// A real PostgreSQL server in a folder of its own, for the interop tests and the benchmark.
import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import pg from "pg";

/** It holds what a URL must escape. */
export const PASSWORD = "s3same/p@ss word";

const DEBIAN = "/usr/lib/postgresql";
const NOBODY = 65_534;
// PostgreSQL refuses to run as root.
export const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;

export function program(name) {
  const folders = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, "bin", name)) : [];
  return folders.findLast(existsSync) ?? name;
}

export class Postgres {
  #folder = mkdtempSync(join(tmpdir(), "meshctl-postgres-"));
  #options = { ...user, cwd: this.#folder, env: { PATH: process.env.PATH, LC_ALL: "C" } };
  #databases = 0;
  #server;
  #flags = [];

  constructor(port) {
    this.port = port;
  }

  /** It has the server's Unix socket. */
  get folder() {
    return this.#folder;
  }

  /** `files` go beside the data folder, and `settings` may name them as `../NAME`. */
  static async create(port, { files = {}, settings = {} } = {}) {
    const postgres = new Postgres(port);
    postgres.#flags = Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
    for (const [name, content] of Object.entries(files)) {
      writeFileSync(join(postgres.#folder, name), content, { mode: 0o600 });
      if (user) {
        chownSync(join(postgres.#folder, name), NOBODY, NOBODY);
      }
    }
    writeFileSync(join(postgres.#folder, "password"), PASSWORD);
    if (user) {
      chownSync(postgres.#folder, NOBODY, NOBODY);
    }
    const flags = ["-D", "data", "-U", "mesh", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync"];
    execFileSync(program("initdb"), flags, postgres.#options);
    await postgres.start();
    return postgres;
  }

  async start() {
    const flags = ["-D", "data", "-h", "127.0.0.1", "-p", `${this.port}`, "-k", this.#folder, ...this.#flags];
    const server = spawn(program("postgres"), flags, { ...this.#options, stdio: ["ignore", "ignore", "pipe"] });
    this.#server = server;
    let log = "";
    await new Promise((resolve, reject) => {
      server.on("error", reject).on("exit", () => reject(new Error(`PostgreSQL ended:\n${log}`)));
      server.stderr.on("data", (chunk) => {
        log = (log + chunk).slice(-4000);
        if (/ready to accept (read.only )?connections/.test(log)) {
          resolve();
        }
      });
    });
  }

  /** A running standby that has all that is stored now, and gets nothing more. */
  async laggingStandby(port) {
    const standby = new Postgres(port);
    if (user) {
      chownSync(standby.#folder, NOBODY, NOBODY);
    }
    const flags = ["-h", this.#folder, "-p", `${this.port}`, "-U", "mesh", "-D", "data", "-c", "fast", "--no-sync"];
    const env = { ...standby.#options.env, PGPASSWORD: PASSWORD };
    await promisify(execFile)(program("pg_basebackup"), flags, { ...standby.#options, env });
    writeFileSync(join(standby.#folder, "data/standby.signal"), "");
    standby.#flags = ["-c", "fsync=off"];
    await standby.start();
    return standby;
  }

  async promote() {
    await query(this.#url("postgres"), "SELECT pg_promote()");
  }

  /** SIGINT is its fast shutdown. SIGQUIT ends it as a crash would. */
  async stop(signal = "SIGINT") {
    if (this.#server.exitCode === null && this.#server.kill(signal)) {
      await once(this.#server, "exit");
    }
  }

  async remove() {
    await this.stop("SIGQUIT");
    rmSync(this.#folder, { recursive: true, force: true });
  }

  /** Resolves to the URL of an empty database. */
  async newDatabase() {
    const name = `mesh${++this.#databases}`;
    await query(this.#url("postgres"), `CREATE DATABASE ${name}`);
    return this.#url(name);
  }

  #url(database) {
    return `postgres://mesh:${encodeURIComponent(PASSWORD)}@127.0.0.1:${this.port}/${database}`;
  }
}

export async function query(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}
