/** Passes a body on until it is larger than `maxBytes`, and then throws. `setting` is what changes the limit. */
export async function* upTo(
  maxBytes: number,
  body: AsyncIterable<Uint8Array>,
  setting?: string,
): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > maxBytes) {
      throw new Error(`The answer is over the limit of ${maxBytes} bytes${setting ? ` (${setting})` : ""}.`);
    }
    yield chunk;
  }
}
