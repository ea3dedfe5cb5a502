import { MeshError } from "../../protocol/errors.js";
import { tryParseJson } from "../../protocol/json.js";
import { TYPE_KEY } from "../../protocol/results.js";
import { Bell } from "../../system/waiting.js";
import { Dispatch, type Order } from "./dispatch.js";
import type { Slot } from "./slot.js";

/** With this many chunks unread, the connection is paused, which in turn holds back the provider. */
const HIGH_WATER_MARK = 16;

/** The chunks of a streaming tool, as they arrive. A tool that does not stream gives its result as the one chunk. */
export async function* streamCall(slot: Slot, order: Order): AsyncGenerator<unknown, void> {
  const unread: unknown[] = [];
  const arrived = new Bell();
  let streamed = false;
  let outcome: { value: unknown } | { error: unknown } | undefined;

  const dispatch: Dispatch = new Dispatch(slot, {
    ...order,
    streaming: true,
    onProgress(progress) {
      const { message, _meta } = progress;
      const type = _meta?.[TYPE_KEY];
      // Our agents mark chunks, to tell them from progress reports. For MCP Mesh's, every message is a chunk.
      if (message === undefined || type === "progress") return order.onProgress?.(progress);
      streamed = true;
      if (unread.push(type === "json" ? tryParseJson(message) : message) >= HIGH_WATER_MARK) dispatch.pending?.pause();
      arrived.ring();
    },
  });
  dispatch
    .run()
    .then(
      (value) => ({ value }),
      (error) => ({ error }),
    )
    .then((ended) => {
      outcome = ended;
      arrived.ring();
    });

  try {
    while (unread.length > 0 || !outcome) {
      if (unread.length === 0) await arrived.wait();
      yield* unread.splice(0);
      if (unread.length === 0) dispatch.pending?.resume();
    }
    if ("error" in outcome) throw outcome.error;
    if (!streamed && outcome.value !== null) yield outcome.value;
  } finally {
    if (!outcome) dispatch.cancel(new MeshError("The reader left the stream.", { code: "CANCELLED" }));
  }
}
