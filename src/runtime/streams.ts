import { setImmediate as nextTurn } from "node:timers/promises";

import { writeJson } from "../protocol/exact-json.js";

const CHUNKS_PER_TURN = 256;

export function isStream(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.asyncIterator in value;
}

/**
 * How every entrance reads a handler's stream. It throws once `signal` has aborted. Now and then it lets the event loop
 * run, because a generator that never waits would keep the process from noticing that its reader has gone.
 */
export async function* readStream<Chunk>(
  stream: AsyncIterable<Chunk> | Iterable<Chunk>,
  signal?: AbortSignal,
): AsyncGenerator<Chunk, void> {
  let count = 0;
  for await (const chunk of stream) {
    signal?.throwIfAborted();
    yield chunk;
    count++;
    if (count % CHUNKS_PER_TURN === 0) {
      await nextTurn();
    }
  }
}

/** A string as it is, and anything else as JSON. */
export function chunkText(chunk: unknown): string {
  return typeof chunk === "string" ? chunk : (writeJson(chunk) ?? "null");
}
