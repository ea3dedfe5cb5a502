import { setTimeout as delay } from "node:timers/promises";
import { ID_HEADER, summary, TOOLS } from "../calls.js";
import { seeded } from "../random.js";
import { note } from "./journal.js";

const CALLERS = 16;
const MIX = Object.entries(TOOLS).flatMap(([tool, { share }]) => Array(share).fill(tool));

/** Calls the tools, given as proxies by name, from several loops. Returns a function that ends them. */
export function startLoad(proxies, seed) {
  let running = true;
  const loops = Array.from({ length: CALLERS }, async (_, caller) => {
    const random = seeded(`${seed} caller ${caller}`);
    for (let n = 0; running; n++) {
      const call = {
        id: `#${caller}-${n};`,
        tool: random.pick(MIX),
        size: random.between(1, 50) === 1 ? random.between(20_000, 300_000) : random.between(0, 40),
        workMs: random.between(0, 10),
        leftMs: random.pick([100, 500, 1000, 3000]),
      };
      const { id, tool, size } = call;
      note({ type: "call", id, tool, size, ...(await place(proxies[tool], call)) });
      await delay(random.between(0, 100));
    }
  });
  return () => {
    running = false;
    return Promise.all(loops);
  };
}

async function place(proxy, call) {
  const options = { timeout: call.leftMs / 1000, headers: { [ID_HEADER]: call.id } };
  const chunks = [];
  try {
    if (call.tool !== "stream") return { answer: summary(await proxy(call, options)) };
    for await (const chunk of proxy.stream(call, options)) {
      // A reader that falls behind has its connection paused.
      if (chunks.push(chunk) === 1) await delay(5 * call.workMs);
    }
    return { answer: summary(chunks) };
  } catch ({ code, message }) {
    const partial = chunks.length > 0 ? { count: chunks.length, text: summary(chunks) } : undefined;
    return { error: { code, message }, partial };
  }
}
