// A real PostgreSQL server in a folder of its own, for the interop tests and the benchmark.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import pg from "pg";

/** It holds what a URL must escape. */
export const PASSWORD = "s3same/p@ss word";

const DEBIAN = "/usr/lib/postgresql";
const NOBODY = 65_534;
// PostgreSQL refuses to run as root.
const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;

function program(name) {
  const folders = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, "bin", name)) : [];
  return folders.findLast(existsSync) ?? name;
}

export class Postgres {
  #folder = mkdtempSync(join(tmpdir(), "meshctl-postgres-"));
  #options = { ...user, cwd: this.#folder, env: { PATH: process.env.PATH, LC_ALL: "C" } };
  #databases = 0;
  #server;

  constructor(port) {
    this.port = port;
  }

  static async create(port) {
    const postgres = new Postgres(port);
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
    const flags = ["-D", "data", "-h", "127.0.0.1", "-p", `${this.port}`, "-k", ""];
    const server = spawn(program("postgres"), flags, { ...this.#options, stdio: ["ignore", "ignore", "pipe"] });
    this.#server = server;
    let log = "";
    await new Promise((resolve, reject) => {
      server.on("error", reject).on("exit", () => reject(new Error(`PostgreSQL ended:\n${log}`)));
      server.stderr.on("data", (chunk) => {
        log = (log + chunk).slice(-4000);
        if (log.includes("ready to accept connections")) {
          resolve();
        }
      });
    });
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
