import { setTimeout as delay } from "node:timers/promises";
import { ID_HEADER, summary, TOOLS } from "../calls.js";
import { seeded } from "../random.js";
import { note } from "./journal.js";

const CALLERS = 16;
/** While the mesh recovers, calls have time enough for the slowest machine. Short deadlines would keep breakers open. */
const CALM_MS = 20_000;
const MIX = Object.entries(TOOLS).flatMap(([tool, { share }]) => Array(share).fill(tool));

/** Calls tools from several loops. */
export class Load {
  calm = false;
  #running = true;
  #loops;

  /** `proxies` are by the tool's name. */
  constructor(proxies, seed) {
    this.#loops = Array.from({ length: CALLERS }, (_, caller) => this.#loop(proxies, caller, seed));
  }

  stop() {
    this.#running = false;
    return Promise.all(this.#loops);
  }

  async #loop(proxies, caller, seed) {
    const random = seeded(`${seed} caller ${caller}`);
    for (let n = 0; this.#running; n++) {
      const [id, tool] = [`#${caller}-${n};`, random.pick(MIX)];
      const size = random.between(1, 50) === 1 ? random.between(20_000, 300_000) : random.between(0, 40);
      const shortMs = random.pick([100, 500, 1000, 3000]);
      const leftMs = this.calm && tool !== "hang" ? CALM_MS : shortMs;
      const outcome = await place(proxies[tool], { id, tool, size, leftMs, workMs: random.between(0, 10) });
      note({ type: "call", id, tool, size, ...outcome });
      await delay(random.between(0, 100));
    }
  }
}

async function place(proxy, call) {
  const options = { timeout: call.leftMs / 1000, headers: { [ID_HEADER]: call.id } };
  const chunks = [];
  try {
    if (call.tool !== "stream") {
      return { answer: summary(await proxy(call, options)) };
    }
    for await (const chunk of proxy.stream(call, options)) {
      // A reader that falls behind has its connection paused.
      if (chunks.push(chunk) === 1) {
        await delay(5 * call.workMs);
      }
    }
    return { answer: summary(chunks) };
  } catch ({ code, message, remote }) {
    const partial = chunks.length > 0 ? { count: chunks.length, text: summary(chunks) } : undefined;
    return { error: { code, message, began: remote?.code ?? code }, partial };
  }
}
