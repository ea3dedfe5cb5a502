import { type ChildProcessByStdio, spawn } from "node:child_process";
import { once } from "node:events";
import type { Readable, Writable } from "node:stream";
import { LineReader } from "../net/lines.js";
import type { Transport, TransportEvents } from "../net/mcp/transport.js";
import { CallFailure } from "../net/pending-call.js";
import { codeOf, messageOf } from "../protocol/errors.js";
import { writeJson } from "../protocol/exact-json.js";
import type { JsonObject } from "../protocol/json.js";
import { within } from "../system/waiting.js";
import type { StdioServer } from "./spec.js";

/** How much may wait for the server to read it, in messages of the largest size. */
const MAX_BACKLOG = 8;
/** How long the server has to end after its input does, and again after SIGTERM. */
const EXIT_MS = 2000;

export const PROCESS_ENDED = "its process has ended";

/**
 * MCP over a child process's stdin and stdout. It writes all the messages of one turn together, because each write
 * wakes the server, which costs both processes more than a short call does.
 */
export class StdioTransport implements Transport {
  readonly #server: StdioServer;
  readonly #maxBytes: number;
  readonly #warn: (message: string) => void;
  #child: ChildProcessByStdio<Writable, Readable, null> | undefined;
  #unsent = "";
  #written: Promise<void> | undefined;

  /** The server's `env` is the whole of its environment. */
  constructor(server: StdioServer, maxBytes: number, warn: (message: string) => void) {
    this.#server = server;
    this.#maxBytes = maxBytes;
    this.#warn = warn;
  }

  async start(events: TransportEvents): Promise<void> {
    const { command, args, env } = this.#server;
    const child = spawn(command, args, { env, stdio: ["pipe", "pipe", "inherit"] });
    this.#child = child;
    // A pipe breaks only when the process ends, which is reported below.
    for (const emitter of [child, child.stdin, child.stdout]) {
      emitter.on("error", () => {});
    }
    const lines = new LineReader(this.#maxBytes, (line) => events.onText(line));
    child.stdout.on("data", (chunk: Buffer) => lines.write(chunk) || this.#giveUp(child.stdout));
    child.on("close", () => {
      this.#child = undefined;
      events.onClose(PROCESS_ENDED);
    });
    await once(child, "spawn").catch((cause) => {
      const reason = codeOf(cause) === "ENOENT" ? "there is no such command" : messageOf(cause);
      throw new CallFailure("unreached", reason, { cause });
    });
  }

  send(message: JsonObject): Promise<void> {
    if (!this.#child) {
      return Promise.reject(new CallFailure("unreached", PROCESS_ENDED));
    }
    if (this.#child.stdin.writableLength + this.#unsent.length > MAX_BACKLOG * this.#maxBytes) {
      return Promise.reject(new CallFailure("unreached", "it is not reading its input"));
    }
    this.#unsent += `${writeJson(message)}\n`;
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

  /** Nothing tells which call the message answers, so only the server's end releases that call. */
  #giveUp(stdout: Readable): void {
    stdout.removeAllListeners("data");
    this.#warn(`a message is over the limit of ${this.#maxBytes} bytes (MCP_MESH_MAX_BODY_BYTES)`);
    void this.close();
  }
}
