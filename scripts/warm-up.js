// Writes the code cache of the bundle that is named as the argument. V8 compiles a function when it first runs, so the
// bundle is put to work first. scripts/build.js bundles and runs this.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { resolve } from "node:path";
import { codeCacheOf, requireCached } from "../src/system/code-cache.ts";

const WORK = {
  sucrase({ transform }) {
    const options = { transforms: ["typescript"], filePath: "a.ts", sourceMapOptions: { compiledFilename: "a.ts" } };
    transform(readFileSync("src/system/files.ts", "utf8"), options);
  },

  registry({ load }) {
    load.hostRegistry();
  },

  /** The one library that a command may need every time, for its certificate. */
  deferred({ load }) {
    load["node-forge"]();
  },

  /** These go as far as they can without a mesh. */
  async cli({ load }) {
    load.hostSupervisor();
    for (const command of ["status --registry-url :", "config", "start"]) {
      await load.runCli().runCli(command.split(" "));
    }
  },

  async quick({ load }) {
    const url = await serveSampleMesh();
    for (const command of ["list", "call add {}"]) {
      await load.runCli().runCli([...command.split(" "), "--registry-url", url]);
    }
    if (process.exitCode) {
      throw new Error("A command failed against the sample mesh.");
    }
  },
};

/** One server on loopback that answers as a registry, and as the one agent that it lists. */
async function serveSampleMesh() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const endpoint = `http://127.0.0.1:${server.address().port}`;
  const now = new Date().toISOString();
  const agent = {
    id: "adder-1",
    name: "adder",
    agent_type: "mcp_agent",
    runtime: "typescript",
    status: "healthy",
    endpoint,
    created_at: now,
    last_seen: now,
    total_dependencies: 0,
    dependencies_resolved: 0,
    capabilities: [{ name: "add", function_name: "add", version: "1.0.0", tags: [] }],
  };
  server.on("request", async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    const result = { content: [{ type: "text", text: "0" }] };
    const answer = body ? { jsonrpc: "2.0", id: JSON.parse(body).id, result } : { agents: [agent] };
    response.setHeader("content-type", "application/json").end(JSON.stringify(answer));
  });
  return endpoint;
}

async function warmUp(name) {
  const path = resolve("dist", `${name}.cjs`);
  const { exports, script } = requireCached(path);
  await WORK[name](exports);
  writeFileSync(`${path}.cache`, codeCacheOf(script));
  process.exit(0);
}

void warmUp(process.argv[2]);
