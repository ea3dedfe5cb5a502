import { callError } from "../../protocol/call-errors.js";
import { readExactJson, toJavaScript } from "../../protocol/exact-json.js";
import { type Progress, TYPE_KEY } from "../../protocol/results.js";
import { Notifier } from "../../system/waiting.js";
import type { Call } from "../call.js";
import type { DependencyCall } from "./dependency-call.js";
import { Dispatch, type OutboundScope } from "./dispatch.js";

/** With this many chunks unread, the connection is paused, which in turn holds back the provider. */
const HIGH_WATER_MARK = 16;
/** How long a reader has to ask for another chunk once the tool that opened the stream has answered. */
const DROPPED_AFTER_MS = 1000;

/** The chunks of a streaming tool, as they arrive. A tool that does not stream gives its result as the one chunk. */
export async function* readChunks(call: DependencyCall, scope: OutboundScope): AsyncGenerator<unknown, void> {
  const unread: unknown[] = [];
  const arrived = new Notifier();
  let streamed = false;
  let outcome: { value: unknown } | { error: unknown } | undefined;

  const onProgress = (progress: Progress): void => {
    const { message, _meta } = progress;
    const type = _meta?.[TYPE_KEY];
    // Our agents mark chunks, to tell them from progress reports. For MCP Mesh's, every message is a chunk.
    if (message === undefined || type === "progress") {
      call.request.onProgress?.(progress);
      return;
    }
    streamed = true;
    unread.push(type === "json" ? toJavaScript(readExactJson(message).value) : message);
    if (unread.length >= HIGH_WATER_MARK) {
      dispatch.pending?.pause();
    }
    arrived.notify();
  };
  const dispatch = new Dispatch(call, scope, onProgress);
  const reader = new ReaderWatch(call.parent, () => {
    dispatch.cancel(
      callError("CANCELLED", "The stream was ended, because the tool that opened it answered and stopped reading."),
    );
  });
  const end = (ended: NonNullable<typeof outcome>): void => {
    outcome = ended;
    reader.stop();
    arrived.notify();
  };
  dispatch.run().then(
    (value) => end({ value }),
    (error) => end({ error }),
  );

  try {
    while (unread.length > 0 || !outcome) {
      if (unread.length === 0) {
        dispatch.pending?.resume();
        await arrived.wait();
      }
      for (const chunk of unread.splice(0)) {
        reader.gotChunk();
        yield chunk;
        reader.askedForMore();
      }
    }
    if ("error" in outcome) {
      throw outcome.error;
    }
    if (!streamed && outcome.value !== null) {
      yield outcome.value;
    }
  } finally {
    if (!outcome) {
      dispatch.cancel(callError("CANCELLED", "The reader left the stream."));
    }
  }
}

/**
 * Notices a stream that its reader dropped without closing. A tool may also answer and go on reading in the background,
 * so a stream counts as dropped only if, after the answer, its reader does not come back for more.
 */
class ReaderWatch {
  readonly #parent: Call | undefined;
  readonly #onDropped: () => void;
  #waitingForChunk = true;
  #stopped = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(parent: Call | undefined, onDropped: () => void) {
    this.#parent = parent;
    this.#onDropped = onDropped;
    this.#parent?.onFinish(this.#startTimer);
  }

  gotChunk(): void {
    this.#waitingForChunk = false;
    this.#startTimer();
  }

  askedForMore(): void {
    this.#waitingForChunk = true;
    if (this.#parent?.finished) {
      this.stop();
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#parent?.offFinish(this.#startTimer);
    clearTimeout(this.#timer);
  }

  readonly #startTimer = (): void => {
    if (this.#parent?.finished && !this.#waitingForChunk && !this.#stopped) {
      this.#timer ??= setTimeout(this.#onDropped, DROPPED_AFTER_MS).unref();
    }
  };
}
