import { type ChildProcessByStdio, spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable, Writable } from "node:stream";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import type { JSONRPCMessage } from "@modelcontextprotocol/sdk/types.js";
import { UnavailableError } from "../protocol/errors.js";
import { within } from "../system/waiting.js";
import { readMessage } from "./messages.js";
import type { StdioServer } from "./spec.js";

const NEWLINE = 0x0a;
/** How much may wait for the server to read it, in messages of the largest size. */
const MAX_BACKLOG = 8;
/** How long the server has to end after its input does, and again after SIGTERM. */
const EXIT_MS = 2000;

/**
 * MCP over a child process's stdin and stdout. Unlike the SDK's transport, it writes all the messages of one turn
 * together. Each write wakes the server, which costs both processes more than a short call does.
 */
export class StdioTransport implements Transport {
  onmessage?: Transport["onmessage"];
  onerror?: Transport["onerror"];
  onclose?: Transport["onclose"];
  readonly #server: StdioServer;
  readonly #maxBytes: number;
  #child: ChildProcessByStdio<Writable, Readable, null> | undefined;
  #unsent = "";
  #written: Promise<void> | undefined;
  /** The start of a line whose end has yet to come. */
  #partial: Buffer[] = [];
  #partialBytes = 0;

  /** The server's `env` is the whole of its environment. */
  constructor(server: StdioServer, maxBytes: number) {
    this.#server = server;
    this.#maxBytes = maxBytes;
  }

  async start(): Promise<void> {
    const { command, args, env } = this.#server;
    const child = spawn(command, args, { env, stdio: ["pipe", "pipe", "inherit"] });
    this.#child = child;
    for (const emitter of [child, child.stdin, child.stdout]) {
      emitter.on("error", (error: Error) => this.onerror?.(error));
    }
    child.stdout.on("data", (chunk: Buffer) => this.#read(chunk));
    child.on("close", () => {
      this.#child = undefined;
      this.onclose?.();
    });
    await once(child, "spawn");
  }

  send(message: JSONRPCMessage): Promise<void> {
    if (!this.#child) {
      return Promise.reject(new Error("Not connected"));
    }
    if (this.#child.stdin.writableLength + this.#unsent.length > MAX_BACKLOG * this.#maxBytes) {
      return Promise.reject(new UnavailableError("The MCP server is not reading its input."));
    }
    this.#unsent += `${JSON.stringify(message)}\n`;
    this.#written ??= new Promise((resolve) => setImmediate(() => resolve(this.#flush())));
    return this.#written;
  }

  async close(): Promise<void> {
    const child = this.#child;
    if (!child) {
      return;
    }
    this.#flush();
    this.#child = undefined;
    const closed = new Promise<boolean>((resolve) => child.once("close", () => resolve(true)));
    child.stdin.end();
    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      if (await within(EXIT_MS, closed)) {
        return;
      }
      child.kill(signal);
    }
  }

  #flush(): void {
    const stdin = this.#child?.stdin;
    if (this.#unsent) {
      stdin?.write(this.#unsent);
    }
    this.#unsent = "";
    this.#written = undefined;
  }

  #read(chunk: Buffer): void {
    let start = 0;
    while (start < chunk.length) {
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline === -1 ? chunk.length : newline;
      this.#partial.push(chunk.subarray(start, end));
      this.#partialBytes += end - start;
      if (this.#partialBytes > this.#maxBytes) {
        this.#giveUp();
        return;
      }
      if (newline !== -1) {
        this.#deliver(this.#takeLine());
      }
      start = end + 1;
    }
  }

  #takeLine(): string {
    const parts = this.#partial;
    this.#partial = [];
    this.#partialBytes = 0;
    return String(parts.length === 1 ? parts[0] : Buffer.concat(parts));
  }

  #deliver(line: string): void {
    try {
      this.onmessage?.(readMessage(JSON.parse(line)));
    } catch (error) {
      this.onerror?.(error as Error);
    }
  }

  /** Nothing tells which call the message answers, so only the server's end releases that call. */
  #giveUp(): void {
    this.#partial = [];
    this.#child?.stdout.removeAllListeners("data");
    this.onerror?.(new Error(`A message is over the limit of ${this.#maxBytes} bytes (MCP_MESH_MAX_BODY_BYTES).`));
    void this.close();
  }
}
