import { setImmediate as nextTurn } from "node:timers/promises";
import { MeshError } from "../../protocol/errors.js";
import { type CallResult, encodeResult, TYPE_KEY } from "../../protocol/results.js";
import type { Call } from "../context.js";

/** A generator that never waits would keep the agent from hearing that its caller has gone. */
const CHUNKS_PER_TURN = 256;

export function isStream(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.asyncIterator in value;
}

/**
 * Sends each chunk as a progress notification, and pulls the next only when the caller can take it.
 * The result is the joined text, or the list of chunks if any is not a string.
 */
export async function sendStream(stream: AsyncIterable<unknown>, call: Call, maxBytes: number): Promise<CallResult> {
  const { channel, signal } = call;
  const kept: unknown[] = [];
  let [count, size] = [0, 0];
  for await (const chunk of stream) {
    signal.throwIfAborted();
    const isText = typeof chunk === "string";
    const message = isText ? chunk : (JSON.stringify(chunk) ?? "null");
    if (!channel.chunksOnly) {
      size += Buffer.byteLength(message) + 1;
      if (size > maxBytes) {
        const problem = `The stream is over the limit of ${maxBytes} bytes for one result (MCP_MESH_MAX_BODY_BYTES).`;
        throw new MeshError(`${problem} Read it with stream().`, { code: "TOO_LARGE" });
      }
      kept.push(chunk);
    }
    count++;
    const _meta = { [TYPE_KEY]: isText ? "string" : "json" };
    await call.whileHeard(channel.progress?.({ progress: count, message, _meta }));
    if (count % CHUNKS_PER_TURN === 0) await nextTurn();
  }
  if (channel.chunksOnly) return encodeResult(null);
  return encodeResult(kept.every((chunk) => typeof chunk === "string") ? kept.join("") : kept);
}
