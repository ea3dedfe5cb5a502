import { copyFileSync, cpSync, writeFileSync } from "node:fs";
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
/** A feature costs less than the machine's noise, so it takes more rounds to see. */
const FEATURE_ROUNDS = 25;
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
export async function pair(extension, flags, env = {}, bin = undefined) {
  const { meshctl } = await newMesh(env, bin);
  // Outside this package, "meshctl" in these files is whichever one runs them.
  const folder = tempFolder();
  cpSync(agentPath(""), folder, { recursive: true });
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  meshctl("start", join(folder, `adder.${extension}`), join(folder, `driver.${extension}`), "-d", ...flags);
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
  const rivals = {
    "node:http echo": await peer(agentPath("echo-server.js")),
    "fastmcp, stateless": await peer(fastmcp),
    "MCP Mesh, Python to Python": await pythonPair(),
    meshctl: await ours(),
  };
  const features = {
    "mutual TLS": await ours("--tls-auto"),
    plain: rivals.meshctl,
    traced: await ours("--dte"),
  };
  for (const run of new Set(Object.values({ ...rivals, ...features }))) {
    await run({ inFlight: 32, seconds: 3 });
  }

  for (const inFlight of [1, 32]) {
    const against = await race(`Calls, ${inFlight} in flight`, rivals, inFlight, ROUNDS);
    verdict("meshctl ÷ fastmcp", against("meshctl", "fastmcp, stateless"), "×", { atLeast: 8 });
    row("meshctl ÷ MCP Mesh's Python", against("meshctl", "MCP Mesh, Python to Python"), "×");
    verdict("meshctl ÷ echo", 100 * against("meshctl", "node:http echo"), "%", { atLeast: 50 });

    const share = await race(`What features cost, ${inFlight} in flight`, features, inFlight, FEATURE_ROUNDS);
    verdict("mutual TLS ÷ plain", 100 * share("mutual TLS", "plain"), "%", { atLeast: 60 });
    verdict("traced ÷ plain", 100 * share("traced", "plain"), "%", { atLeast: 75 });
  }
}

/** Prints each one's rate, and returns a function for the ratio of two. They take turns, so that noise falls on all alike. */
async function race(title, contenders, inFlight, rounds) {
  const rates = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, run] of Object.entries(contenders)) {
      rates[name].push(await run({ inFlight, seconds: SECONDS }));
    }
  }
  heading(title);
  for (const [name, values] of Object.entries(rates)) {
    row(name, median(values), "calls/s");
  }
  return (a, b) => median(rates[a].map((rate, round) => rate / rates[b][round]));
}
