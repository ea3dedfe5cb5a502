import { randomBytes } from "node:crypto";
import { bareClient, heading, median, megabytes, newMesh, row, verdict } from "./harness.js";

const SPANS = 1_000_000;
const TRACES_PER_BATCH = 100;
const IN_FLIGHT = 4;
const PARTS = 10;

/** One agent's share of each trace: a tool that calls two dependencies, the second of them its own. */
function batch(agent) {
  const spans = [];
  const random = randomBytes(56 * TRACES_PER_BATCH).toString("hex");
  let used = 0;
  const hex = (digits) => {
    used += digits;
    return random.slice(used - digits, used);
  };
  for (let n = 0; n < TRACES_PER_BATCH; n++) {
    const [trace, root, own, start] = [hex(32), hex(16), hex(16), Date.now() + 0.125];
    const call = (capability) => ({ capability, target_agent: `${capability}-0a1b2c3d` });
    spans.push(
      [trace, hex(16), root, "attempt", "search_flights", start + 0.1, 1.204, null, call("flights")],
      [trace, hex(16), own, "tool", "forecast", start + 0.3, 0.031, null, { capability: "weather" }],
      [trace, own, root, "attempt", "forecast", start + 0.2, 0.517, null, call("weather")],
      [trace, root, null, "tool", "plan_trip", start, 1.562, null, { capability: "plan_trip" }],
    );
  }
  return { agent_id: `${agent}-0a1b2c3d`, agent_name: agent, runtime: "typescript", spans };
}

export default async function tracing() {
  const { url, meshctl, pid } = await newMesh();
  meshctl("start", "--registry-only", "-d", "--dte");
  const send = bareClient(url);
  const idle = megabytes(pid("registry"));

  const [rates, memory] = [[], []];
  for (let part = 0; part < PARTS; part++) {
    const started = performance.now();
    let sent = 0;
    const loop = async (_, n) => {
      while (sent < SPANS / PARTS) {
        const body = batch(`planner-${n}`);
        sent += body.spans.length;
        await send("POST", "/trace/spans", body);
      }
    };
    await Promise.all(Array.from({ length: IN_FLIGHT }, loop));
    rates.push((1000 * sent) / (performance.now() - started));
    memory.push(megabytes(pid("registry")));
  }
  const { received_spans, stored_traces } = JSON.parse((await send("GET", "/trace/status")).text).correlator;
  if (received_spans.accepted !== SPANS) {
    throw new Error(`Of ${SPANS} spans: ${JSON.stringify(received_spans)}`);
  }

  heading(`Tracing, ${SPANS.toLocaleString("en")} spans in batches of ${4 * TRACES_PER_BATCH}, ${IN_FLIGHT} in flight`);
  verdict("spans ingested", median(rates), "/s", { atLeast: 50_000 });
  row("traces kept", stored_traces, "traces");
  // Peaks, because memory rises and falls with the garbage collector.
  const [first, second] = [Math.max(...memory.slice(0, PARTS / 2)), Math.max(...memory.slice(PARTS / 2))];
  row("registry memory, idle", idle, "MB");
  row("peak over the first half", first, "MB");
  row("peak over the second half", second, "MB");
  verdict("second half ÷ first half", second / first, "×", { atMost: 1.2 });
}
