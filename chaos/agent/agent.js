// Every agent of the run. Its name says which tier it is.
import { spawn } from "node:child_process";
import { connect } from "node:net";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { mesh } from "meshctl";
import { TOOLS } from "../calls.js";
import { converse } from "../wire.js";
import { Load } from "./load.js";
import { addTools } from "./tools.js";

const tier = process.env.MCP_MESH_AGENT_NAME;
const callers = new Set();
let load;

// The meshctl that stops or replaces this agent must end its child too.
const child = spawn("sleep", ["86400"], { stdio: "ignore" });

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

const bindingsOf = (tool) => agent.runtime.catalog.callable(tool).dependencies.map(({ binding }) => binding);

const ask = converse(connect(process.env.CHAOS_SOCKET), {
  wiring: () => ({
    providers: Object.keys(TOOLS)
      .flatMap(bindingsOf)
      .map(({ targets }) => targets.map(({ agentId }) => agentId)),
    callers: [...callers],
  }),
  forgetCallers: () => callers.clear(),
  heap() {
    collectGarbage();
    return process.memoryUsage().heapUsed;
  },
  startLoad(seed) {
    load = new Load(Object.fromEntries(proxies), seed);
  },
  setCalm(calm) {
    load.calm = calm;
  },
  stopLoad: () => load.stop(),
});

Object.assign(process.env, await ask("hello", { tier, pid: process.pid, child: child.pid }));

const agent = mesh({
  name: tier,
  // It joins only once its link is there to be called.
  async startupCheck() {
    await ask("listening", { id: agent.id, port: Number(new URL(agent.url).port) });
    return true;
  },
});
addTools(agent, (caller) => callers.add(caller));

// A `timeout` is for each try. The load calls the driver's own tools, which makes it the deadline of all that follows.
const proxies = tier === "driver" ? Object.keys(TOOLS).map((tool) => [tool, agent.dependency(`driver_${tool}`)]) : [];
