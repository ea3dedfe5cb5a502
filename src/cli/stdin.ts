import { tooLarge } from "../system/files.js";

export async function readStdin(maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin) {
    size += chunk.length;
    if (size > maxBytes) {
      throw tooLarge("The input", maxBytes);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
