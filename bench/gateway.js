import { join } from "node:path";
import { peers } from "../test/interop/peers.js";
import { load } from "./agents/load.js";
import { agentPath, BIN, freePort, launch, newMesh, untilItAnswers, verdict } from "./harness.js";
import { connectAdder } from "./mcp-clients.js";
import { race } from "./race.js";

const IN_FLIGHT = 32;
const ROUNDS = 9;
const WARM_UP_SECONDS = 4;
const STDIO_SERVER = agentPath("stdio-adder.js");

export default async function gateway() {
  const ours = await ourGateway();
  const behind = await compare("A stdio server behind a gateway", {
    "mcp-proxy, session": { origin: await mcpProxy(), tool: "add", kind: "session" },
    "meshctl, session": { origin: ours, tool: "adder__add", kind: "session" },
    "meshctl, 2026-07-28": { origin: ours, tool: "adder__add", kind: "modern" },
  });
  verdict("meshctl ÷ mcp-proxy", behind("meshctl, session", "mcp-proxy, session"), "×", { atLeast: 3 });

  const origin = await ourAgent();
  const share = await compare("Clients of an agent", {
    stateless: { origin, tool: "add", kind: "stateless" },
    session: { origin, tool: "add", kind: "session" },
    "2026-07-28": { origin, tool: "add", kind: "modern" },
  });
  verdict("session ÷ stateless", 100 * share("session", "stateless"), "%", { atLeast: 70 });
  verdict("2026-07-28 ÷ stateless", 100 * share("2026-07-28", "stateless"), "%", { atLeast: 70 });
}

async function mcpProxy() {
  const port = await freePort();
  const program = join(peers.folder, "node_modules/.bin/mcp-proxy");
  launch(process.execPath, [program, "--host", "127.0.0.1", "--port", port, "--", process.execPath, STDIO_SERVER]);
  await untilItAnswers(`http://127.0.0.1:${port}/ping`);
  return `http://127.0.0.1:${port}`;
}

/** A call passes through the gateway and the bridge. */
async function ourGateway() {
  const { meshctl, env } = await newMesh();
  meshctl("start", "--mcp", `"${process.execPath}" "${STDIO_SERVER}"`, "--agent-name", "adder", "-d");
  const port = await freePort();
  launch(process.execPath, [BIN, "gateway", "--port", port], { env });
  await untilItAnswers(`http://127.0.0.1:${port}/livez`);
  return `http://127.0.0.1:${port}`;
}

async function ourAgent() {
  const { meshctl } = await newMesh();
  const port = await freePort();
  meshctl("start", agentPath("adder.ts"), "-d", "--env", `MCP_MESH_HTTP_PORT=${port}`);
  return `http://127.0.0.1:${port}`;
}

async function compare(title, contenders) {
  const runs = {};
  for (const [name, contender] of Object.entries(contenders)) {
    runs[name] = (options) => measure(contender, options);
    await runs[name]({ inFlight: IN_FLIGHT, seconds: WARM_UP_SECONDS });
  }
  return race(`${title}, ${IN_FLIGHT} in flight`, runs, { inFlight: IN_FLIGHT }, ROUNDS);
}

/** A new client each time, because a server closes connections that idle while the others have their turn. */
async function measure({ origin, tool, kind }, options) {
  const client = await connectAdder(origin, tool, kind);
  const figures = await load((count) => client.add(count, 1), options);
  await client.close();
  return figures;
}
