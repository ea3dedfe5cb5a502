import type { Readable, Writable } from "node:stream";
import { type JSONRPCMessage, parseJSONRPCMessage, type Transport } from "@modelcontextprotocol/server";
import { Backpressure } from "../net/backpressure.js";
import { LineReader } from "../net/lines.js";
import { readExactJson } from "../protocol/exact-json.js";
import { restoreVerbatim } from "../runtime/serving/mcp/sdk-verbatim.js";

/** The server's end of MCP over stdio. The SDK's own would round numbers, in both directions. */
export class StdioWire implements Transport {
  onmessage?: Transport["onmessage"];
  onerror?: Transport["onerror"];
  onclose?: Transport["onclose"];
  /** Sees each message before `onmessage`, which waits if this gives a promise. */
  overhear: ((message: JSONRPCMessage) => Promise<void> | undefined) | undefined;
  readonly backpressure: Backpressure;
  readonly #input: Readable;
  readonly #output: Writable;
  readonly #maxBytes: number;
  #closed = false;

  constructor(input: Readable, output: Writable, maxBytes: number) {
    this.#input = input;
    this.#output = output;
    this.#maxBytes = maxBytes;
    this.backpressure = new Backpressure(output);
  }

  async start(): Promise<void> {
    const lines = new LineReader(this.#maxBytes, (line) => this.#deliver(line));
    const close = (): void => void this.close();
    this.#input.on("data", (chunk: Buffer) => {
      if (!lines.write(chunk)) {
        this.onerror?.(new Error(`A message is over the limit of ${this.#maxBytes} bytes (MCP_MESH_MAX_BODY_BYTES).`));
        close();
      }
    });
    this.#input.on("end", close).on("close", close).on("error", close);
    this.#output.on("error", close);
  }

  async send(message: JSONRPCMessage): Promise<void> {
    if (!this.#closed) {
      this.#output.write(`${restoreVerbatim(JSON.stringify(message))}\n`);
      await this.backpressure.ready();
    }
  }

  async close(): Promise<void> {
    if (this.#closed) {
      return;
    }
    this.#closed = true;
    this.#input.removeAllListeners("data").pause();
    this.onclose?.();
  }

  #deliver(line: string): void {
    if (!line.trim()) {
      return;
    }
    const { value, excess = "is not JSON" } = readExactJson(line);
    try {
      if (value === undefined) {
        throw new Error(`A message ${excess}.`);
      }
      const message = parseJSONRPCMessage(value);
      const prepared = this.overhear?.(message);
      if (prepared) {
        void prepared.then(() => this.onmessage?.(message));
      } else {
        this.onmessage?.(message);
      }
    } catch (error) {
      this.onerror?.(error as Error);
    }
  }
}
