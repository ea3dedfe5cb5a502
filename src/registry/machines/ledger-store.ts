import { existsSync } from "node:fs";
import { readBytes, replaceFileDurably } from "../../system/files.js";
import { withLock } from "../../system/locks.js";
import { formatLedger, type LedgerEntry, parseLedger } from "../../tls/machines/ledger.js";
import type { Cluster } from "../stores/store.js";

const DOCUMENT = "machines";

/** Keeps the list of invites and machines: beside the CA, or in the database that replicas share. */
export class LedgerStore {
  /** As of the last `reload`. */
  entries: readonly LedgerEntry[] = [];
  #parsed: Buffer | string | undefined;

  constructor(
    readonly file: string,
    readonly cluster: Cluster | undefined,
  ) {
    this.reload();
  }

  /** It throws if what is stored is damaged, and keeps the entries that it had. */
  reload(): void {
    const content = this.cluster?.documents.get(DOCUMENT) ?? this.#readFile();
    if (String(content) !== String(this.#parsed)) {
      this.entries = this.#parse(content);
      this.#parsed = content;
    }
  }

  /** Reloads with what another replica may have stored a moment ago. */
  async refresh(): Promise<void> {
    await this.cluster?.updateDocument(DOCUMENT, (text) => text);
    this.reload();
  }

  /** Has `edit` change the entries in place while nobody else does. Resolves to its result once they are stored. */
  async update<T>(edit: (entries: LedgerEntry[]) => T): Promise<T> {
    let result!: T;
    const change = (content: Buffer | string | undefined): string => {
      const entries = this.#parse(content);
      result = edit(entries);
      return formatLedger(entries);
    };
    if (this.cluster) {
      // A mesh that moves to a database brings its machines along.
      await this.cluster.updateDocument(DOCUMENT, (text) => change(text ?? this.#readFile()));
    } else {
      await withLock(this.file, () => replaceFileDurably(this.file, change(this.#readFile())));
    }
    this.reload();
    return result;
  }

  #readFile(): Buffer | undefined {
    return existsSync(this.file) ? readBytes(this.file) : undefined;
  }

  #parse(content: Buffer | string | undefined): LedgerEntry[] {
    const source = typeof content === "string" ? "the database's list of machines" : this.file;
    return content === undefined ? [] : parseLedger(content, source);
  }
}
