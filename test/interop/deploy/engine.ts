// What a container engine does with a Dockerfile, an environment and a network, done with folders and local processes.
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync } from "node:fs";
import { connect, createServer } from "node:net";
import { basename, join, relative, resolve } from "node:path";
import { pipeline } from "node:stream";
import { execa } from "execa";
import { onTestFailed, onTestFinished } from "vitest";
import { tempFolder, writeFiles } from "../../support/basics.js";
import { startPostgres } from "../../support/postgres.js";
import { query } from "../postgres.js";

/** How this machine reaches its package registry. */
export const PACKAGE_ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => /^(COREPACK_|NODE_EXTRA_CA_CERTS$|(https?|no)_proxy$)/i.test(name)),
  ),
  COREPACK_ENABLE_AUTO_PIN: "0",
  npm_config_update_notifier: "false",
};

/** The instructions of a Dockerfile with one stage. This machine's programs stand in for the base image's. */
export async function buildImage(context, dockerfile, buildEnv = {}) {
  const root = tempFolder({ "tmp/.keep": "" });
  const image = { root, cwd: root, env: { PATH: process.env.PATH }, user: "root", command: [] };
  const inside = (path) => (path.startsWith("/") ? join(root, path) : join(image.cwd, path));
  const file = resolve(context, dockerfile);
  const ignored = ignoredBy([`${file}.dockerignore`, join(context, ".dockerignore")].find(existsSync));
  const filter = (path) => !ignored(relative(context, path));

  const instructions = {
    FROM() {},
    EXPOSE() {},
    USER: (user) => Object.assign(image, { user }),
    CMD: (json) => Object.assign(image, { command: JSON.parse(json) }),
    WORKDIR(path) {
      image.cwd = inside(path);
      mkdirSync(image.cwd, { recursive: true });
    },
    ENV(text) {
      for (const [, name, value] of text.matchAll(/(\w+)=(\S+)/g)) {
        image.env[name] = value.replace(/^\//, `${root}/`).replace("$PATH", image.env.PATH);
      }
    },
    COPY(text) {
      const words = text.startsWith("[") ? JSON.parse(text) : text.split(" ");
      const target = inside(words.pop());
      const matches = (word) =>
        word.includes("*") ? readdirSync(context).filter((name) => globOf(word).test(name)) : word;
      for (const name of words.flatMap(matches)) {
        const source = join(context, name);
        if (!filter(source)) {
          throw new Error(`${name} is not in the build context`);
        }
        const destination = statSync(source).isFile() ? join(target, basename(name)) : target;
        cpSync(source, destination, { recursive: true, verbatimSymlinks: true, filter });
      }
    },
    RUN: (script) =>
      execa("sh", ["-c", script], {
        cwd: image.cwd,
        env: { ...image.env, HOME: tempFolder(), ...buildEnv },
        extendEnv: false,
      }),
  };
  for (const [, name, rest] of readFileSync(file, "utf8")
    .replaceAll("\\\n", "")
    .matchAll(/^(\w+) (.*)/gm)) {
    await instructions[name](rest);
  }
  return image;
}

function globOf(pattern) {
  const parts = { "**/": "(.*/)?", "*": "[^/]*", ".": "\\." };
  return new RegExp(`^${pattern.replace(/\*\*\/|[*.]/g, (part) => parts[part])}$`);
}

function ignoredBy(file) {
  const patterns = file ? readFileSync(file, "utf8").match(/^[^#\n].*/gm) : [];
  // The last pattern that matches decides.
  return (path) =>
    patterns.findLast((pattern) => globOf(pattern.replace(/^!/, "")).test(path))?.startsWith("!") === false;
}

/** A container's variables, with the paths below /tmp moved to a folder of its own. */
export function withOwnTmp(env) {
  const tmp = tempFolder();
  const entries = Object.entries(env).filter(([, value]) => value !== null);
  return Object.fromEntries(entries.map(([name, value]) => [name, value.replace(/^\/tmp(?=\/|$)/, tmp)]));
}

export const filesOf = ({ root }) => readdirSync(root, { recursive: true }).sort();

/** Hands out loopback addresses, so that each container has its usual ports to itself. */
export class Network {
  hosts = {};
  #folder = tempFolder({ hosts: "{}" });
  #subnet = `127.${randomInt(1, 255)}.${randomInt(255)}`;
  #count = 1;

  newAddress(...names) {
    const address = `${this.#subnet}.${++this.#count}`;
    for (const name of names) {
      this.hosts[name] = address;
    }
    writeFiles(this.#folder, { hosts: JSON.stringify(this.hosts) });
    return address;
  }

  /** Starts a process at an address. Await it for its outcome, whatever that is. */
  run(address, [command, ...args], env = {}, cwd = this.#folder) {
    const child = execa(command, args, {
      cwd,
      env: {
        PATH: process.env.PATH,
        ...env,
        NODE_OPTIONS: `--require ${JSON.stringify(join(import.meta.dirname, "container-network.cjs"))}`,
        CONTAINER_ADDRESS: address,
        CONTAINER_HOSTS: join(this.#folder, "hosts"),
      },
      extendEnv: false,
      reject: false,
      all: true,
    });
    const ended = child.then(({ all }) => `${command} ${args.join(" ")} at ${address}:\n${all.slice(-2000)}`);
    onTestFinished(() => child.kill("SIGKILL") && ended);
    onTestFailed(async () => console.log(await ended));
    return child;
  }

  /** Sends each connection to the next of the `[port, address]` that `targets` gives. */
  async forward(address, port, targets) {
    let turn = 0;
    const server = createServer((socket) => {
      const all = targets();
      if (all.length === 0) {
        socket.destroy();
      } else {
        pipeline(socket, connect(...all[turn++ % all.length]), socket, () => {});
      }
    });
    onTestFinished(() => void server.close());
    await once(server.listen(port, address), "listening");
  }

  /** A real PostgreSQL, set up from the variables that its official image reads. */
  async postgres(address, { POSTGRES_USER, POSTGRES_PASSWORD, POSTGRES_DB }) {
    const postgres = await startPostgres();
    const url = await postgres.newDatabase();
    await query(url, `CREATE DATABASE ${POSTGRES_DB}`);
    await query(url, `ALTER ROLE ${POSTGRES_USER} PASSWORD '${POSTGRES_PASSWORD.replaceAll("'", "''")}'`);
    await this.forward(address, 5432, () => [[postgres.port, "127.0.0.1"]]);
  }
}
