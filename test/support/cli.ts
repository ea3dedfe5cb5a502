import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect } from "vitest";
import { identify, isRunning } from "../../src/system/processes.js";
import { afterwards, freePort, http, ROOT, tempFolder, writeFiles } from "./basics.js";

export const BIN = join(ROOT, "bin/run.js");

/** A folder with these files and a mesh of its own, driven through the real command line. */
export async function workspace(files = {}, { bin = BIN, env: moreEnv = {} } = {}) {
  const cwd = tempFolder(files);
  const home = tempFolder();
  const port = await freePort();
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    MCP_MESH_HOME: home,
    MCP_MESH_REGISTRY_PORT: `${port}`,
    ...moreEnv,
  };
  const children = [];

  /** Starts a command. Await it for its outcome, whatever that is. */
  const spawn = (args, options = {}) => {
    const child = execa(bin, args, {
      cwd,
      extendEnv: false,
      reject: false,
      all: true,
      ...options,
      env: { ...env, ...options.env },
    });
    children.push(child);
    return child;
  };
  afterwards(async () => {
    // A command that still runs may yet start something.
    const running = children.some(({ exitCode, signalCode }) => exitCode === null && signalCode === null);
    const pids = join(env.MCP_MESH_HOME, "pids");
    if (running || (existsSync(pids) && readdirSync(pids).length > 0)) {
      await spawn(["stop", "--force"], { env: { MCP_MESH_REGISTRY_PORT: "", MCP_MESH_REGISTRY_URL: "" } });
    }
    for (const child of children) {
      child.kill("SIGKILL");
    }
  });

  const self = {
    cwd,
    home,
    port,
    env,
    url: `http://127.0.0.1:${port}`,
    spawn,
    write: (more) => writeFiles(cwd, more),

    /** Runs a command that must succeed. */
    async run(...args) {
      const result = await spawn(args);
      expect(result.exitCode, `meshctl ${args.join(" ")}\n${result.all}`).toBe(0);
      return result;
    },
    /** Runs a command that must fail, and returns its message. */
    async fail(...args) {
      const result = await spawn(args);
      expect(result.exitCode, result.all).toBe(1);
      expect(result.stderr).not.toMatch(/\bat .*\/dist\//);
      return result.stderr;
    },
    json: async (...args) => JSON.parse((await self.run(...args, "--json")).stdout),
    /** The text of a tool's result. */
    call: async (tool, args = {}, ...flags) =>
      JSON.parse((await self.run("call", tool, JSON.stringify(args), ...flags)).stdout).content[0]?.text,

    /** A command that keeps running, with what it has printed so far in `output`. */
    background(...args) {
      const child = spawn(args);
      const running = { child, output: "" };
      child.all.on("data", (chunk) => {
        running.output += chunk;
      });
      return running;
    },
    pids(name) {
      const file = join(home, "pids", `${name}.pid`);
      return existsSync(file) ? readFileSync(file, "utf8").split("\n").filter(Boolean).map(Number) : [];
    },
    record: (name) => JSON.parse(readFileSync(join(home, "pids", `${name}.json`), "utf8")),
    healthy: async () => (await http(`${self.url}/agents?status=healthy`)).json.agents ?? [],
  };
  return self;
}

export const alive = (pid) => isRunning(identify(pid));

/** The source of an agent with these tools, each given as source. */
export function agentFile(options, ...tools) {
  const head = `import { mesh, z } from "meshctl";\nconst agent = mesh(${typeof options === "string" ? `{ name: "${options}" }` : options.source});\n`;
  return head + tools.map((tool) => `agent.addTool(${tool});\n`).join("");
}

/** An agent with one tool of its own name, which returns this expression. */
export const says = (name, expression) => agentFile(name, `{ name: "${name}", execute: () => ${expression} }`);
