import { join } from "node:path";
import { peers } from "../test/interop/peers.js";
import {
  agentPath,
  BIN,
  freePort,
  heading,
  launch,
  median,
  newMesh,
  percentile,
  row,
  untilItAnswers,
  verdict,
} from "./harness.js";
import { connectAdder } from "./mcp-clients.js";

const IN_FLIGHT = 32;
const ROUNDS = 9;
const SECONDS = 1;
const WARM_UP_SECONDS = 4;
const STDIO_SERVER = agentPath("stdio-adder.js");

export default async function gateway() {
  const ours = await ourGateway();
  const behind = await race("A stdio server behind a gateway", {
    "mcp-proxy, session": { origin: await mcpProxy(), tool: "add", kind: "session" },
    "meshctl, session": { origin: ours, tool: "adder__add", kind: "session" },
    "meshctl, 2026-07-28": { origin: ours, tool: "adder__add", kind: "modern" },
  });
  verdict("meshctl ÷ mcp-proxy", behind("meshctl, session", "mcp-proxy, session"), "×", { atLeast: 3 });

  const origin = await ourAgent();
  const share = await race("Clients of an agent", {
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

/** Prints each one's figures, and returns a function for the ratio of two rates. They take turns, so that noise falls on all alike. */
async function race(title, contenders) {
  const rounds = {};
  for (const [name, contender] of Object.entries(contenders)) {
    await measure(contender, WARM_UP_SECONDS);
    rounds[name] = [];
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const [name, contender] of Object.entries(contenders)) {
      rounds[name].push(await measure(contender, SECONDS));
    }
  }
  heading(`${title}, ${IN_FLIGHT} in flight`);
  for (const [name, figures] of Object.entries(rounds)) {
    const p99 = median(figures.map((each) => each.p99));
    row(name, median(figures.map((each) => each.rate)), `calls/s  p99 ${p99.toFixed(1)} ms`);
  }
  return (a, b) => median(rounds[a].map(({ rate }, round) => rate / rounds[b][round].rate));
}

/** A new client each time, because a server closes connections that idle while the others have their turn. */
async function measure({ origin, tool, kind }, seconds) {
  const client = await connectAdder(origin, tool, kind);
  const latencies = [];
  const started = performance.now();
  const loop = async () => {
    while (performance.now() < started + seconds * 1000) {
      const sent = performance.now();
      await client.add(latencies.length, 1);
      latencies.push(performance.now() - sent);
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, loop));
  const rate = (1000 * latencies.length) / (performance.now() - started);
  await client.close();
  return { rate, p99: percentile(latencies, 0.99) };
}
