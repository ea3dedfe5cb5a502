import { closeSync, existsSync, openSync, renameSync, writeSync } from "node:fs";
import { join } from "node:path";
import { fileError, makePrivateFolder } from "../system/files.js";
import type { Home } from "../system/home.js";
import { storedLine } from "./log-line.js";

const MAX_BYTES = 10 * 1024 * 1024;
const OLDER_FILES = 4;

/** Generation 0 is the current log, 1 the one before it. */
export function logPath(home: Home, key: string, generation = 0): string {
  return join(home.logs, generation === 0 ? `${key}.log` : `${key}.${generation}.log`);
}

/** A log whose lines each have a time. A new file is begun at each start and when one is full. */
export class LogFile {
  #descriptor: number | undefined;
  #size = 0;

  constructor(
    readonly home: Home,
    readonly key: string,
  ) {
    makePrivateFolder(home.logs);
    try {
      this.rotate();
    } catch (error) {
      throw fileError("write", logPath(home, key), error);
    }
  }

  write(line: string): void {
    try {
      if (this.#size >= MAX_BYTES) {
        this.rotate();
      }
      if (this.#descriptor !== undefined) {
        this.#size += writeSync(this.#descriptor, `${storedLine(line, Date.now())}\n`);
      }
    } catch {
      // A full disk costs log lines, not the agent.
    }
  }

  rotate(): void {
    for (let generation = OLDER_FILES; generation > 0; generation--) {
      const newer = logPath(this.home, this.key, generation - 1);
      if (existsSync(newer)) {
        renameSync(newer, logPath(this.home, this.key, generation));
      }
    }
    const descriptor = openSync(logPath(this.home, this.key), "a", 0o600);
    this.close();
    this.#descriptor = descriptor;
    this.#size = 0;
  }

  close(): void {
    if (this.#descriptor !== undefined) {
      closeSync(this.#descriptor);
    }
    this.#descriptor = undefined;
  }
}
