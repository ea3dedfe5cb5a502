import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { peers } from "../test/interop/peers.js";
import installPython, { python } from "../test/interop/python.js";
import { load } from "./agents/load.js";
import {
  agentPath,
  bareClient,
  freePort,
  heading,
  launch,
  median,
  newMesh,
  row,
  tempFolder,
  untilItAnswers,
  verdict,
} from "./harness.js";

const ROUNDS = 11;
const SECONDS = 1;

/** A peer's server, called with the bare client. */
async function peer(script) {
  const port = await freePort();
  launch(process.execPath, [script, port]);
  await untilItAnswers(`http://127.0.0.1:${port}/health`);
  const adder = (send) => async (args) => {
    const { text } = await send("POST", "/mcp", {
      jsonrpc: "2.0",
      id: 1,
      method: "tools/call",
      params: { name: "add", arguments: args },
    });
    return Number(JSON.parse(text.slice(text.indexOf("{"))).result.content[0].text);
  };
  // A new client each time, because the server closes connections that idle while the others have their turn.
  return (options) => load(adder(bareClient(`http://127.0.0.1:${port}`)), options);
}

/** Two agents: one calls the other through its injected proxy. */
async function pair(extension, flags, env = {}) {
  const { meshctl } = await newMesh(env);
  meshctl("start", agentPath(`adder.${extension}`), agentPath(`driver.${extension}`), "-d", ...flags);
  return (options) => Number(meshctl("call", "drive", JSON.stringify(options), "--stream"));
}

const ours = (...flags) => pair("ts", flags);

/** On MCP Mesh's runtime, less the lines that it would log for each call. */
async function pythonPair() {
  await installPython();
  return pair("py", [], { VIRTUAL_ENV: python.venv, HOME: tempFolder(), MCP_MESH_LOG_LEVEL: "WARNING" });
}

export default async function calls() {
  const fastmcp = join(peers.folder, "fastmcp-server.js");
  copyFileSync(agentPath("fastmcp-server.js"), fastmcp);
  const contenders = {
    "node:http echo": await peer(agentPath("echo-server.js")),
    "fastmcp, stateless": await peer(fastmcp),
    "MCP Mesh, Python to Python": await pythonPair(),
    meshctl: await ours(),
    "meshctl, mTLS": await ours("--tls-auto"),
    "meshctl, every call traced": await ours("--dte"),
  };
  for (const run of Object.values(contenders)) await run({ inFlight: 32, seconds: 3 });

  for (const inFlight of [1, 32]) {
    // The contenders take turns, so that a busy moment of the machine falls on all alike.
    const rates = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
    for (let round = 0; round < ROUNDS; round++) {
      for (const [name, run] of Object.entries(contenders)) rates[name].push(await run({ inFlight, seconds: SECONDS }));
    }
    const ratio = (a, b) => median(rates[a].map((rate, round) => rate / rates[b][round]));
    heading(`Calls, ${inFlight} in flight`);
    for (const [name, values] of Object.entries(rates)) row(name, median(values), "calls/s");
    verdict("meshctl ÷ fastmcp", ratio("meshctl", "fastmcp, stateless"), "×", { atLeast: 8 });
    row("meshctl ÷ MCP Mesh's Python", ratio("meshctl", "MCP Mesh, Python to Python"), "×");
    verdict("meshctl ÷ echo", 100 * ratio("meshctl", "node:http echo"), "%", { atLeast: 50 });
    verdict("mTLS ÷ plain", 100 * ratio("meshctl, mTLS", "meshctl"), "%", { atLeast: 60 });
    verdict("traced ÷ untraced", 100 * ratio("meshctl, every call traced", "meshctl"), "%", { atLeast: 75 });
  }
}
