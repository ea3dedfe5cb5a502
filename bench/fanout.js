// What one flapping provider costs a registry whose consumers all hold watch streams, beside the last release.

import { readdirSync, readFileSync } from "node:fs";
import { get } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { lastRelease } from "../test/interop/last-release.js";
import {
  afterwards,
  BIN,
  bareClient,
  cleanUp,
  freePort,
  heading,
  launch,
  row,
  tempFolder,
  untilItAnswers,
  verdict,
} from "./harness.js";

const PROVIDERS = 1000;
const CONSUMERS = 1000;
/** A pattern runs until it has had this many flaps or this much time. */
const MAX_FLAPS = 200;
const MAX_MS = 4000;
/** Longer than the registry's pause between two rounds of pushes. */
const QUIET_MS = 80;

const SELECTORS = {
  equal: () => ({ capability: "quote" }),
  "all different": (n) => ({ capability: "quote", tags: [`+desk-${n}`] }),
};

export default async function fanout() {
  for (const [kind, selectorFor] of Object.entries(SELECTORS)) {
    const release = await measure(lastRelease(), selectorFor, "");
    const whole = await measure(BIN, selectorFor, "");
    const changes = await measure(BIN, selectorFor, "?changes=true");
    for (const pattern of Object.keys(release)) {
      heading(`One flap, ${pattern}, with selectors that are ${kind}`);
      for (const unit of ["ms of CPU", "kB"]) {
        const [theirs, ours] = [release, changes].map((side) => side[pattern][unit]);
        row("the last release", theirs, unit);
        row("meshctl, to watchers of whole wirings", whole[pattern][unit], unit);
        row("meshctl", ours, unit);
        verdict("meshctl ÷ the last release", (100 * ours) / theirs, "%", { atMost: 10 });
      }
    }
  }
}

async function measure(bin, selectorFor, watchQuery) {
  const mesh = await startMesh(bin);
  for (let n = 0; n < PROVIDERS; n++) {
    await mesh.register(provider(n));
  }
  for (let n = 0; n < CONSUMERS; n++) {
    const consumer = agent("shop", n, { function_name: "order", dependencies: [selectorFor(n)] });
    await mesh.register(consumer);
    await mesh.watch(`${consumer.agent_id}${watchQuery}`);
  }
  // The registry writes its file for the last of those registrations.
  await delay(1000);

  const costs = {
    "without pause": await costOfFlap(mesh, () => {}),
    "each change delivered before the next": await costOfFlap(mesh, mesh.untilDelivered),
  };
  await cleanUp();
  return costs;
}

/** The winner leaves and comes back, which changes every consumer's wiring twice. */
async function costOfFlap(mesh, afterChange) {
  const winner = provider(0);
  const before = { ms: mesh.cpuMs(), bytes: mesh.bytes() };
  const deadline = performance.now() + MAX_MS;
  let flaps = 0;
  for (; flaps < MAX_FLAPS && performance.now() < deadline; flaps++) {
    await mesh.unregister(winner);
    await afterChange();
    await mesh.register(winner);
    await afterChange();
  }
  await mesh.untilDelivered();
  return { "ms of CPU": (mesh.cpuMs() - before.ms) / flaps, kB: (mesh.bytes() - before.bytes) / 1000 / flaps };
}

function provider(n) {
  return agent("exchange", n, { function_name: "quote", capability: "quote" });
}

function agent(name, n, tool) {
  // Nothing dials the port, because no stream breaks while the registry lives.
  return {
    agent_id: `${name}-${n}`,
    name,
    http_host: "127.0.0.1",
    http_port: 9,
    heartbeat_interval: 600,
    tools: [tool],
  };
}

async function startMesh(bin) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const streams = [];
  // Before the launch, so that this runs after the registry has been ended.
  afterwards(() => {
    for (const { socket } of streams) {
      socket.destroy();
    }
  });
  const env = { MCP_MESH_HOME: tempFolder(), MCP_MESH_REGISTRY_PORT: `${port}` };
  const { pid } = launch(process.execPath, [bin, "registry", "run"], { env });
  await untilItAnswers(url);
  const send = bareClient(url);
  const totalBytes = () => streams.reduce((sum, { socket }) => sum + socket.bytesRead, 0);
  const change = (method, path, body) => {
    for (const stream of streams) {
      stream.hasNews = false;
    }
    return send(method, path, body);
  };

  return {
    cpuMs: () => cpuMs(pid),
    bytes: totalBytes,
    async register(registration) {
      const { text } = await change("POST", "/heartbeat", registration);
      if (JSON.parse(text).status !== "success") {
        throw new Error(`The registry answered: ${text}`);
      }
    },
    unregister: ({ agent_id }) => change("DELETE", `/agents/${agent_id}`),
    async watch(path) {
      const response = await new Promise((resolve, reject) => get(`${url}/watch/${path}`, resolve).on("error", reject));
      const stream = { socket: response.socket, hasNews: false };
      streams.push(stream);
      response.on("error", () => {});
      response.on("data", (chunk) => {
        stream.hasNews ||= chunk.includes("event: ");
      });
    },
    /** Waits until every stream has had an event since the last change, and all have fallen quiet. */
    async untilDelivered() {
      const deadline = performance.now() + 60_000;
      let bytes;
      do {
        if (performance.now() > deadline) {
          throw new Error("A change did not reach every consumer.");
        }
        bytes = totalBytes();
        await delay(QUIET_MS);
      } while (bytes !== totalBytes() || !streams.every(({ hasNews }) => hasNews));
    },
  };
}

/** The time that all the threads of a process have run, as Linux counts it. */
function cpuMs(pid) {
  const threads = readdirSync(`/proc/${pid}/task`);
  const nanoseconds = threads.map((id) =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, "utf8"), 10),
  );
  return nanoseconds.reduce((sum, each) => sum + each) / 1e6;
}
