import { peers } from "../test/interop/peers.js";
import {
  bareClient,
  cleanUp,
  freePort,
  heading,
  launch,
  megabytes,
  newMesh,
  row,
  tempFolder,
  untilItAnswers,
  verdict,
} from "./harness.js";

const IN_FLIGHT = 16;
const OPERATIONS = ["registrations", "re-resolutions", "heartbeats"];
/** These agents beat only when the benchmark gets to them. */
const NO_EXPIRY = { DEFAULT_TIMEOUT_THRESHOLD: "3600" };

/** Agents come in pairs that offer the same five capabilities. Each needs three of earlier pairs. */
function registration(n, prefix = "agent") {
  const pair = Math.floor(n / 2);
  const tools = Array.from({ length: 5 }, (_, t) => ({
    function_name: `tool_${t}`,
    capability: `${prefix}_${pair}_${t}`,
    tags: ["bench", n % 2 ? "odd" : "even"],
    description: "Looks something up.",
    inputSchema: {
      type: "object",
      properties: { query: { type: "string" }, limit: { type: "integer" } },
      required: ["query"],
    },
    dependencies: t < 3 ? [{ capability: `${prefix}_${Math.floor((pair * (t + 1)) / 4)}_4`, tags: ["+even"] }] : [],
  }));
  return { agent_id: `${prefix}-${n}`, name: `${prefix}-${n}`, http_host: "127.0.0.1", http_port: 9, tools };
}

function client(url) {
  const request = bareClient(url);
  return {
    async post(body) {
      const reply = JSON.parse((await request("POST", "/heartbeat", body)).text);
      if (reply.status !== "success") {
        throw new Error(`${body.agent_id} was refused: ${reply.message ?? reply.error}`);
      }
      return reply;
    },
    async send(method, path) {
      const { status } = await request(method, path);
      if (status >= 300) {
        throw new Error(`${method} ${path} gave ${status}`);
      }
      return status;
    },
  };
}

async function perSecond(count, operation) {
  const started = performance.now();
  let next = 0;
  const loop = async () => {
    while (next < count) {
      await operation(next++);
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, loop));
  return (1000 * count) / (performance.now() - started);
}

/** `passes` repeats the two operations that can be repeated, so that a fast registry is timed for long enough. */
async function measure(url, agents, passes) {
  const { post, send } = client(url);
  const beat = (n) => send("HEAD", `/heartbeat/agent-${n % agents}`);
  const resolve = async (n) => {
    const body = registration(n % agents);
    const [{ agent_id }] = (await post(body)).dependencies_resolved.tool_0;
    const expected = `agent-${2 * body.tools[0].dependencies[0].capability.split("_")[1]}`;
    if (agent_id !== expected) {
      throw new Error(`${body.agent_id} was wired to "${agent_id}", not ${expected}`);
    }
  };
  const rates = [
    await perSecond(agents, (n) => post(registration(n))),
    await perSecond(agents * passes, resolve),
    await perSecond(agents * passes, beat),
  ];

  await post(registration(0, "stranger"));
  let woken = 0;
  await perSecond(agents, async (n) => {
    if ((await beat(n)) === 202) {
      woken++;
    }
  });
  return { rates, woken };
}

/** Both registries first serve agents that come and go, as one that has been up for a while has. */
async function warmUp(url, count) {
  const { post, send } = client(url);
  await perSecond(count, (n) => post(registration(n, "warm")));
  await perSecond(count, (n) => send("HEAD", `/heartbeat/warm-${n}`));
  await perSecond(count, (n) => send("DELETE", `/agents/warm-${n}`));
}

async function original(agents) {
  const [home, port] = [tempFolder(), await freePort()];
  const url = `http://127.0.0.1:${port}`;
  launch(peers.originalRegistry, ["--host", "127.0.0.1", "--port", port], {
    cwd: home,
    env: { HOME: home, ...NO_EXPIRY },
  });
  await untilItAnswers(`${url}/health`);
  await warmUp(url, 300);
  return measure(url, agents, 1).finally(cleanUp);
}

async function ours(agents) {
  const { url, meshctl, pid } = await newMesh(NO_EXPIRY);
  meshctl("start", "--registry-only", "-d");
  await warmUp(url, 300);
  const result = { ...(await measure(url, agents, Math.ceil(10_000 / agents))), megabytes: megabytes(pid("registry")) };
  await cleanUp();
  return result;
}

export default async function registry() {
  const [theirs, small, large] = [await original(1000), await ours(1000), await ours(10_000)];
  heading(`Registry, 1,000 agents of 5 tools and 3 dependencies, ${IN_FLIGHT} in flight`);
  for (const [n, operation] of OPERATIONS.entries()) {
    row(`${operation}, MCP Mesh`, theirs.rates[n], "/s");
    row(`${operation}, meshctl`, small.rates[n], "/s");
    verdict("meshctl ÷ MCP Mesh", small.rates[n] / theirs.rates[n], "×", { atLeast: n === 0 ? 10 : 20 });
  }
  row("woken by an unrelated agent, MCP Mesh", theirs.woken, "agents");
  verdict("woken by an unrelated agent, meshctl", small.woken, "agents", { atMost: 0 });

  heading("Registry, 10,000 agents");
  for (const [n, operation] of OPERATIONS.entries()) {
    verdict(`${operation}, cost ÷ cost at 1,000`, small.rates[n] / large.rates[n], "×", { atMost: 2 });
  }
  verdict("memory", large.megabytes, "MB", { atMost: 400 });
}
