import { join } from "node:path";
import { messageOf } from "../protocol/errors.js";
import type { Home } from "../system/home.js";
import { LogFile } from "./log-file.js";
import type { Plan } from "./plan.js";
import { isOwnFolder, makePrivateAgentFolder, removePrivateAgentFolder } from "./private-folder.js";
import { type RunRecord, removeRecord, writeRecord } from "./records.js";
import { savePlan } from "./saved-plan.js";

/** What a supervisor keeps on file about one agent: its record, its log and its private folder. */
export class AgentFiles {
  readonly importsFile: string;
  readonly log: LogFile;
  readonly #home: Home;
  readonly #onLine: (line: string) => void;
  #record: RunRecord;
  #closed = false;

  constructor(home: Home, record: RunRecord, onLine: (line: string) => void) {
    this.#home = home;
    this.#record = record;
    this.#onLine = onLine;
    this.importsFile = join(home.pids, `${record.key}.imports`);
    this.log = new LogFile(home, record.key);
    writeRecord(home, record);
  }

  get record(): RunRecord {
    return this.#record;
  }

  /** A full disk costs the record, not the agent. */
  update(change: Partial<RunRecord>): void {
    const before = JSON.stringify(this.#record);
    this.#record = { ...this.#record, ...change };
    if (!this.#closed && JSON.stringify(this.#record) !== before) {
      this.#attempt(() => writeRecord(this.#home, this.#record));
    }
  }

  privateFolder(): string {
    const { keyFolder } = this.#record;
    if (isOwnFolder(keyFolder)) {
      return keyFolder;
    }
    const folder = makePrivateAgentFolder();
    this.update({ keyFolder: folder });
    return folder;
  }

  savePlan(plan: Plan): void {
    if (!this.#closed) {
      this.#attempt(() => savePlan(this.privateFolder(), plan));
    }
  }

  /** Writes a notice of ours to the log. */
  say(notice: string): void {
    this.write(`meshctl: ${notice}`);
  }

  write(line: string): void {
    this.log.write(line);
    this.#onLine(line);
  }

  /** The record stays as it is from now on. */
  close(): void {
    this.#closed = true;
    this.log.close();
  }

  /** Deletes the secrets, and leaves the record to say why the agent is down. */
  closeAsFailed(reason: string): void {
    removePrivateAgentFolder(this.#record.keyFolder);
    this.update({ state: "failed", reason, supervisor: undefined, keyFolder: undefined });
    this.close();
  }

  remove(): void {
    if (!this.#closed) {
      this.close();
      removePrivateAgentFolder(this.#record.keyFolder);
      removeRecord(this.#home, this.#record.key);
    }
  }

  #attempt(write: () => void): void {
    try {
      write();
    } catch (error) {
      this.say(messageOf(error));
    }
  }
}
