import { closeSync, fstatSync, openSync, readSync, statSync } from "node:fs";
import { LineSplitter } from "./lines.js";
import { type LogLine, readStoredLine } from "./log-line.js";

export interface LogSource {
  /** The name that `logs --list` shows. */
  name: string;
  path: string;
}

export interface LogEntry extends LogLine {
  /** The name of its log. */
  log: string;
  /** Epoch milliseconds. A line without a time has that of the line before it, or 0 if it is the first. */
  moment: number;
}

/** Longer than any line that a supervisor writes. */
const MAX_LINE_LENGTH = 1024 * 1024;
/** Reads are synchronous and decoded at once, so all cursors can share one buffer. */
const chunk = Buffer.allocUnsafeSlow(16 * 1024);

/** A place in one log. It holds the lines of one chunk at a time, however large the file is. */
export class LogCursor {
  readonly #source: LogSource;
  readonly #follows: boolean;
  readonly #splitter = new LineSplitter((stored) => this.#add(stored), MAX_LINE_LENGTH);
  #descriptor: number;
  #entries: LogEntry[] = [];
  #position = 0;
  #moment = 0;

  /** One that `follows` goes on to the new file when the log is rotated, and waits for the end of a line. */
  constructor(source: LogSource, follows: boolean) {
    this.#source = source;
    this.#follows = follows;
    this.#descriptor = openSync(source.path, "r");
  }

  /** The next entry, or undefined if there is none for now. */
  read(): LogEntry | undefined {
    while (this.#position === this.#entries.length) {
      this.#entries = [];
      this.#position = 0;
      if (!this.#readChunk() && !this.#passEndOfFile()) {
        return undefined;
      }
    }
    return this.#entries[this.#position++];
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  #readChunk(): boolean {
    const size = readSync(this.#descriptor, chunk);
    this.#splitter.write(chunk.subarray(0, size));
    return size > 0;
  }

  /** Returns whether there may be more to read. */
  #passEndOfFile(): boolean {
    if (!this.#follows) {
      this.#splitter.flush();
      return this.#entries.length > 0;
    }
    const current = statSync(this.#source.path, { throwIfNoEntry: false });
    if (!current || current.ino === fstatSync(this.#descriptor).ino) {
      return false;
    }
    // The old file is read once more after the check, so that no line falls between the two.
    if (!this.#readChunk()) {
      const next = openSync(this.#source.path, "r");
      this.#splitter.flush();
      this.close();
      this.#descriptor = next;
    }
    return true;
  }

  #add(stored: string): void {
    const { time, text } = readStoredLine(stored);
    this.#moment = Date.parse(time) || this.#moment;
    this.#entries.push({ time, text, log: this.#source.name, moment: this.#moment });
  }
}
