import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { agentPath, BIN, bareClient, cleanUp, heading, median, newMesh, row, tempFolder, verdict } from "./harness.js";

const FACTOR = 10;
const ROUNDS = 3;
/** In proportion, with room for noise. What grows with the square comes out near 100. */
const TARGET = { atMost: 1.5 * FACTOR };
/** A smaller cost is lost in the noise of a process's start, so it counts as this much. */
const FLOOR = { milliseconds: 20, megabytes: 4 };

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const fields = (count) => Object.fromEntries(times(count, (n) => [`field_${n}`, { type: "string" }]));

/** Makes each process of a mesh write down its processor time and peak memory, on SIGUSR2 and when it ends. */
const PROBE = `
  import { renameSync, writeFileSync } from "node:fs";
  const path = process.env.MCP_MESH_HOME + "/usage-" + process.pid;
  const report = () => {
    writeFileSync(path + ".tmp", JSON.stringify(process.resourceUsage()));
    renameSync(path + ".tmp", path);
  };
  process.on("SIGUSR2", report).on("exit", report);`;

// Each case is given a mesh and a size, and returns the usage of the process that did the work.
const CASES = [
  ["a call's body, in the agent", 1000, "kB", callBody],
  ["tools of five agents, in the registry", 200, "tools", (mesh, size) => register(mesh, toolsInChain(size))],
  ["dependencies of five, in the registry", 1000, "dependencies", (mesh, size) => register(mesh, dependencies(size))],
  ["a schema, in `types`", 5000, "fields", (mesh, size) => types(mesh, [toolWith(0, size)])],
  [
    "capabilities, in `types`",
    200,
    "tools",
    (mesh, size) =>
      types(
        mesh,
        times(size, (n) => toolWith(n, 10)),
      ),
  ],
  ["tools, in `list --tools`", 200, "tools", listTools],
  ["a stack file, in `start`", 200, "servers", stackFile],
  ["a trace, in `trace`", 200, "spans", trace],
  ["a log, in `logs`", 1000, "kB", log],
];

async function callBody(mesh, size) {
  mesh.meshctl("start", agentPath("adder.ts"), "-d");
  const [{ endpoint }] = JSON.parse((await bareClient(mesh.url)("GET", "/agents")).text).agents;
  const rows = times(size * 20, (n) => ({ id: n, text: "x".repeat(27) }));
  const params = { name: "add", arguments: { a: 40, b: 2, rows } };
  const request = bareClient(endpoint);
  return mesh.during("adder", async () => {
    expectIn((await request("POST", "/mcp", { jsonrpc: "2.0", id: 1, method: "tools/call", params })).text, '"42"');
  });
}

const toolWith = (n, count) => ({
  function_name: `tool_${n}`,
  capability: `capability_${n}`,
  inputSchema: { type: "object", properties: fields(count), required: Object.keys(fields(count)) },
});

/** Each requires the one before it, which is the most work for the search for cycles. */
const toolsInChain = (size) =>
  times(size, (n) => ({
    ...toolWith(n, 10),
    dependencies: n > 0 ? [{ capability: `capability_${n - 1}`, required: true }] : [],
  }));

const dependencies = (size) =>
  times(size / 10, (n) => ({
    ...toolWith(n, 1),
    dependencies: times(10, (k) => ({ capability: `capability_${n + k + 1}`, tags: [`+tag_${k}`] })),
  }));

/** Each agent has a namespace of its own. One alone costs too little at the usual size to be measured. */
async function register(mesh, tools, namespaces = times(5, (n) => `space-${n}`)) {
  mesh.meshctl("start", "--registry-only", "-d");
  const request = bareClient(mesh.url);
  return mesh.during("registry", async () => {
    for (const namespace of namespaces) {
      expectIn((await request("POST", "/heartbeat", { agent_id: namespace, namespace, tools })).text, '"success"');
    }
    // The registry writes its file after it has answered, and that is part of the work.
    const file = join(mesh.env.MCP_MESH_HOME, `registry-${mesh.port}.json`);
    while (!existsSync(file) || !readFileSync(file, "utf8").includes(`"${namespaces.at(-1)}"`)) {
      await delay(20);
    }
  });
}

async function types(mesh, tools) {
  await register(mesh, tools, ["default"]);
  return mesh.command(["types", "--output", join(tempFolder(), "mesh.d.ts")], "mesh.d.ts");
}

async function listTools(mesh, size) {
  await register(mesh, toolsInChain(size), ["default"]);
  return mesh.command(["list", "--tools"], `tool_${size - 1}`);
}

/** The last entry is refused, so the whole file is read and nothing is started. */
function stackFile(mesh, size) {
  const path = join(tempFolder(), "mesh.yaml");
  const servers = times(
    size,
    (n) => `  server-${n}:\n    command: npx\n    args: [-y, server-${n}]\n    env: {KEY: a}\n`,
  );
  writeFileSync(path, `mcpServers:\n${servers.join("")}  last: {}\n`);
  return mesh.command(["start", path], "mcpServers.last");
}

async function trace(mesh, size) {
  mesh.meshctl("start", "--registry-only", "-d");
  const start = Date.now() - 60_000;
  const span = (n) => [
    "large",
    `s${n}`,
    n > 0 ? `s${Math.floor(n / 3)}` : null,
    "tool",
    `tool_${n}`,
    start,
    5,
    null,
    null,
  ];
  const spans = times(size, span);
  await bareClient(mesh.url)("POST", "/trace/spans", { agent_id: "a", agent_name: "a", runtime: "typescript", spans });
  return mesh.command(["trace", "large"], `tool_${spans.length - 1}`);
}

function log(mesh, size) {
  const folder = join(mesh.env.MCP_MESH_HOME, "logs");
  mkdirSync(folder);
  const lines = times(size * 10, (n) => `[2026-01-31T09:00:00.000Z] ${`line ${n}`.padEnd(72, ".")}\n`);
  writeFileSync(join(folder, "a.log"), `${lines.join("")}the end\n`);
  return mesh.command(["logs", "a"], "the end");
}

function expectIn(text, part) {
  if (!text.includes(part)) {
    throw new Error(`Expected ${part} in: ${text.slice(0, 500)}`);
  }
}

async function probedMesh() {
  const probe = join(tempFolder(), "probe.mjs");
  writeFileSync(probe, PROBE);
  const mesh = await newMesh({ NODE_OPTIONS: `--import=${pathToFileURL(probe)}`, DEFAULT_TIMEOUT_THRESHOLD: "3600" });
  const usageOf = async (pid) => {
    const path = join(mesh.env.MCP_MESH_HOME, `usage-${pid}`);
    while (!existsSync(path)) {
      await delay(5);
    }
    const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(readFileSync(path, "utf8"));
    rmSync(path);
    return { milliseconds: (userCPUTime + systemCPUTime) / 1000, megabytes: maxRSS / 1024 };
  };
  return {
    ...mesh,
    async during(name, work) {
      const look = () => process.kill(mesh.pid(name), "SIGUSR2") && usageOf(mesh.pid(name));
      const before = await look();
      await work();
      const after = await look();
      return { ...after, milliseconds: after.milliseconds - before.milliseconds };
    },
    command(args, prints) {
      const options = { env: mesh.env, encoding: "utf8", maxBuffer: 2 ** 28 };
      const { pid, stdout, stderr } = spawnSync(process.execPath, [BIN, ...args], options);
      expectIn(stdout + stderr, prints);
      return usageOf(pid);
    },
  };
}

async function usageAt(work, size) {
  const rounds = [];
  while (rounds.length < ROUNDS) {
    rounds.push(await work(await probedMesh(), size));
    await cleanUp();
  }
  return (figure) => median(rounds.map((usage) => usage[figure]));
}

export default async function scaling() {
  for (const [label, usual, unit, work] of CASES) {
    const [least, small, large] = [
      await usageAt(work, 10),
      await usageAt(work, usual),
      await usageAt(work, FACTOR * usual),
    ];
    heading(`Scaling: ${label}, at ${usual} ${unit} and ${FACTOR} times that, less the cost of 10`);
    for (const [figure, name, symbol] of [
      ["milliseconds", "processor time", "ms"],
      ["megabytes", "peak memory", "MB"],
    ]) {
      const [once, tenfold] = [small, large].map((usage) => Math.max(FLOOR[figure], usage(figure) - least(figure)));
      row(`${name}, usual`, once, symbol);
      row(`${name}, tenfold`, tenfold, symbol);
      verdict("tenfold ÷ usual", tenfold / once, "×", TARGET);
    }
  }
}
