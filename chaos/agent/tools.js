import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { MeshError, mesh } from "meshctl";
import { CHUNKS, ID_HEADER, padding, TOOLS, tierAfter } from "../calls.js";
import { note } from "./journal.js";
import { stopwatch } from "./stopwatch.js";

/** What the last tier does. The others pass the call on. */
const WORK = {
  read: (call) => delay(call.workMs, padding(call)),
  write: (call) => delay(call.workMs, padding(call)),
  async *stream(call) {
    for (let n = 0; n < CHUNKS; n++) {
      yield n % 10 === 0 ? await delay(call.workMs, n) : n;
    }
  },
  decline: ({ id }) => Promise.reject(new MeshError(`declined ${id}`, { code: "DECLINED" })),
  async hang() {
    const { signal } = mesh.context();
    await once(signal, "abort");
    throw signal.reason;
  },
};

/** Gives an agent the tools of its tier. `onServed` is told who the caller was, for each call that succeeds. */
export function addTools(agent, onServed) {
  const tier = agent.name;
  const nextTier = tierAfter(tier);
  // The time left goes down the chain among the arguments, so that the check does not take the product's word for it.
  const begin = (call) => {
    const began = performance.now();
    const { id, tool, leftMs } = call;
    if (!TOOLS[tool].idempotent) {
      note({ type: "run", id, tier });
    }
    const stop = stopwatch(leftMs, (overrun) => note({ type: "overrun", id, tier, ...overrun }));
    return { stop, onward: { ...call, from: agent.id, leftMs: leftMs - (performance.now() - began) } };
  };
  const signed = (text) => `${tier}${mesh.context().headers[ID_HEADER]} ${text}`;

  async function answer(call, next) {
    const { stop, onward } = begin(call);
    const text = await (next ?? WORK[call.tool])(onward).finally(stop);
    onServed(call.from);
    return signed(text);
  }

  async function* stream(call, next) {
    const { stop, onward } = begin(call);
    try {
      for await (const chunk of next ? next.stream(onward) : WORK.stream(onward)) {
        yield signed(chunk);
      }
    } finally {
      stop();
    }
  }

  for (const [tool, { idempotent }] of Object.entries(TOOLS)) {
    agent.addTool({
      name: tool,
      capability: `${tier}_${tool}`,
      idempotent,
      dependencies: nextTier ? [{ capability: `${nextTier}_${tool}`, required: true }] : [],
      execute: tool === "stream" ? stream : answer,
    });
  }
}
