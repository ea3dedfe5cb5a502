import { once } from "node:events";
import { copyFileSync, cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { peers } from "../test/interop/peers.js";
import installPython, { python } from "../test/interop/python.js";
import { adding, load } from "./agents/load.js";
import {
  agentPath,
  bareClient,
  freePort,
  launch,
  newMesh,
  row,
  tempFolder,
  untilItAnswers,
  verdict,
} from "./harness.js";
import { race } from "./race.js";

const ROUNDS = 11;
export const OVER_HTTP = { MCP_MESH_MULTIPLEX: "false" };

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
  return (options) => load(adding(adder(bareClient(`http://127.0.0.1:${port}`))), options);
}

/** Two agents: one calls the other through its injected proxy. */
export async function pair(extension, flags, env = {}, bin = undefined) {
  const { meshctl } = await newMesh(env, bin);
  // Outside this package, "meshctl" in these files is whichever one runs them.
  const folder = tempFolder();
  cpSync(agentPath(""), folder, { recursive: true });
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  meshctl("start", join(folder, `adder.${extension}`), join(folder, `driver.${extension}`), "-d", ...flags);
  return (options) => JSON.parse(meshctl("call", "drive", JSON.stringify(options), "--stream"));
}

const ours = (...flags) => pair("ts", flags);

/** On MCP Mesh's runtime, less the lines that it would log for each call. */
async function pythonPair() {
  await installPython();
  return pair("py", [], { VIRTUAL_ENV: python.venv, HOME: tempFolder(), MCP_MESH_LOG_LEVEL: "WARNING" });
}

/** Two Moleculer nodes that do the same. */
export async function moleculerPair() {
  for (const file of ["moleculer-node.js", "load.js"]) {
    copyFileSync(agentPath(file), join(peers.folder, file));
  }
  const script = join(peers.folder, "moleculer-node.js");
  const ports = [await freePort(), await freePort()];
  launch(process.execPath, [script, "adder", ...ports]);
  const driver = launch(process.execPath, [script, "driver", ...ports], {
    stdio: ["ignore", "ignore", "inherit", "ipc"],
  });
  await once(driver, "message");
  return async (options) => {
    driver.send(options);
    return (await once(driver, "message"))[0];
  };
}

export default async function calls() {
  const fastmcp = join(peers.folder, "fastmcp-server.js");
  copyFileSync(agentPath("fastmcp-server.js"), fastmcp);
  const rivals = {
    "fastmcp, stateless": await peer(fastmcp),
    "MCP Mesh, Python to Python": await pythonPair(),
    "meshctl over HTTP": await pair("ts", [], OVER_HTTP),
    Moleculer: await moleculerPair(),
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
    const against = await race(`Calls, ${inFlight} in flight`, rivals, { inFlight }, ROUNDS);
    verdict("meshctl ÷ Moleculer", against("meshctl", "Moleculer"), "×", { atLeast: 1 });
    row("meshctl ÷ meshctl over HTTP", against("meshctl", "meshctl over HTTP"), "×");
    row("meshctl ÷ fastmcp", against("meshctl", "fastmcp, stateless"), "×");
    row("meshctl ÷ MCP Mesh's Python", against("meshctl", "MCP Mesh, Python to Python"), "×");

    const share = await race(`What features cost, ${inFlight} in flight`, features, { inFlight }, ROUNDS);
    verdict("mutual TLS ÷ plain", 100 * share("mutual TLS", "plain"), "%", { atLeast: 70 });
    verdict("traced ÷ plain", 100 * share("traced", "plain"), "%", { atLeast: 50 });
  }
}
