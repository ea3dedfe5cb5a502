import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterwards, BIN, newMesh, tempFolder } from "../bench/harness.js";
import { Link } from "./link.js";
import { Process } from "./processes.js";
import { converse } from "./wire.js";

/** Agents listen on 127.0.0.1 and advertise this address, where their link has the same port. */
const ADVERTISED = "127.0.0.2";

/** The mesh under test, started and stopped by meshctl, with a link in every connection that an agent makes or takes. */
export class Rig {
  /** Those that listen and have not ended: `{ tier, id, process, links: { calls, registry }, ask }`. */
  agents = [];
  /** Every process that the mesh has had. A fault sets `doomed` on one that it ends. */
  processes = [];
  #mesh;

  constructor(tls, multiplex) {
    this.tls = tls;
    this.multiplex = multiplex;
  }

  async start() {
    const folder = tempFolder();
    const socket = join(folder, "socket");
    this.journal = join(folder, "journal");
    const server = createServer((connection) => this.#meet(connection));
    await once(server.listen(socket), "listening");
    afterwards(() => {
      server.close();
      for (const each of this.processes) {
        each.signal("SIGKILL");
      }
    });
    this.#mesh = await newMesh({
      CHAOS_SOCKET: socket,
      CHAOS_JOURNAL: this.journal,
      MCP_MESH_MULTIPLEX: String(this.multiplex),
    });
    this.home = this.#mesh.env.MCP_MESH_HOME;
    // A busy machine may be slow to start an agent, which is no fault of the mesh.
    const flags = ["-d", "--startup-timeout", "100", ...(this.tls ? ["--tls-auto"] : [])];
    await this.meshctl("start", join(import.meta.dirname, "mesh.yaml"), ...flags);
    this.#track("supervisor", this.#record("driver").supervisor.process.pid);
  }

  /** Unlike the benchmark's, this does not block, because the links run in this process. */
  async meshctl(...args) {
    const options = { env: this.#mesh.env, timeout: 240_000 };
    return (await promisify(execFile)(process.execPath, [BIN, ...args], options)).stdout;
  }

  replicas(tier) {
    return this.agents.filter((agent) => agent.tier === tier);
  }

  /** The latest one that meshctl has recorded, which may be dead. */
  get registry() {
    return this.#track("registry", this.#record("registry").processes[0].pid);
  }

  get registryFile() {
    return join(this.home, `registry-${this.#mesh.port}.json`);
  }

  #record(name) {
    return JSON.parse(readFileSync(join(this.home, "pids", `${name}.json`), "utf8"));
  }

  #track(name, pid) {
    const known = this.processes.findLast((each) => each.name === name && each.pid === pid);
    if (!known) {
      this.processes.push(new Process(name, pid));
    }
    return known ?? this.processes.at(-1);
  }

  #meet(connection) {
    const agent = { links: {} };
    agent.ask = converse(connection, {
      hello: async ({ tier, pid, child }) => {
        Object.assign(agent, { tier, process: this.#track(tier, pid) });
        this.#track(`child of ${tier}`, child).doomed = true;
        agent.links.registry = new Link(this.#mesh.port);
        const registryUrl = `http://127.0.0.1:${await agent.links.registry.listen("127.0.0.1")}`;
        return { HOST: "127.0.0.1", MCP_MESH_HTTP_HOST: ADVERTISED, MCP_MESH_REGISTRY_URL: registryUrl };
      },
      listening: async ({ id, port }) => {
        agent.links.calls = new Link(port);
        await agent.links.calls.listen(ADVERTISED, port);
        this.agents.push(Object.assign(agent, { id }));
      },
    });
    // Callers must find a dead agent's port closed, as they would without a link.
    connection.on("close", () => {
      this.agents = this.agents.filter((other) => other !== agent);
      for (const link of Object.values(agent.links)) {
        link.close();
      }
    });
  }
}
