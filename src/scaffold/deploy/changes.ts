import { appendFileSync, constants, copyFileSync, existsSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileError, readBytes, saveFile } from "../../system/files.js";
import { decodeText } from "../../system/text-file.js";
import { digestOf, LEDGER_FILE, type Ledger, readLedger } from "./ledger.js";
import { type Adapt, mergeYaml } from "./merge.js";

/** What is to be written to a folder that may hold an earlier scaffold and the user's edits. Paths start at the folder. */
export class Changes {
  /** New content by path. */
  readonly files = new Map<string, string>();
  /** Where an edit stayed in place of something new. */
  readonly kept: string[] = [];
  readonly #ledger: Ledger;
  readonly #replacedEdits: string[] = [];
  readonly #additions = new Map<string, string>();

  /** With `force`, edits give way, and each edited file is saved beside its successor. */
  constructor(
    readonly folder: string,
    readonly force: boolean,
  ) {
    this.#ledger = readLedger(join(folder, LEDGER_FILE));
  }

  read(path: string): string | undefined {
    const file = join(this.folder, path);
    return existsSync(file) ? decodeText(readBytes(file), file) : undefined;
  }

  /** A merged file as it was last generated. */
  base(path: string): string {
    return this.#ledger.documents[path]?.join("\n") ?? "";
  }

  /**
   * One of an agent's own files, which is ours until the user edits it, and then theirs even with `force`. `isStarter`
   * knows the text that a new agent comes with, of which there is no record. An edited file is outdated if `text` is not
   * what it was edited from.
   */
  update(path: string, text: string, isStarter: (current: string) => boolean): "generated" | "edited" | "outdated" {
    // Agents that run the same file share a Dockerfile.
    const current = this.files.get(path) ?? this.read(path);
    const last = this.#ledger.digests[path];
    if (current !== undefined && current !== text && digestOf(current) !== last && !isStarter(current)) {
      return digestOf(text) === last ? "edited" : "outdated";
    }
    this.#ledger.digests[path] = digestOf(text);
    if (current !== text) {
      this.files.set(path, text);
    }
    return "generated";
  }

  /** A file that is ours until the user edits it. */
  replace(path: string, text: string): void {
    const [current, last] = [this.read(path), this.#ledger.digests[path]];
    const edited = current !== undefined && digestOf(current) !== last;
    this.#ledger.digests[path] = digestOf(text);
    if (current === text) {
      return;
    }
    if (!edited || this.force) {
      this.#overwrite(path, text, edited);
    } else if (digestOf(text) !== last) {
      this.kept.push(path);
    }
  }

  /** A YAML file that is shared with the user, key by key. */
  merge(path: string, text: string, adapt?: Adapt): void {
    const [current, base] = [this.read(path), this.base(path)];
    this.#ledger.documents[path] = text.split("\n");
    if (current === text) {
      return;
    }
    const edited = current !== undefined && current !== base;
    if (!edited || this.force) {
      this.#overwrite(path, text, edited);
      return;
    }
    const file = join(this.folder, path);
    const merged = mergeYaml(file, { base, edited: current, fresh: text }, adapt);
    this.kept.push(...merged.kept.map((key) => `${key} in ${path}`));
    if (merged.text !== current) {
      this.files.set(path, readBytes(file).includes("\r") ? merged.text.replaceAll("\n", "\r\n") : merged.text);
    }
  }

  /** Adds lines to a file that may hold secrets, so it is never shown, and is made for its owner alone. */
  append(path: string, lines: string[]): void {
    const gap = /[^\n]$/.test(this.read(path) ?? "") ? "\n" : "";
    if (lines.length > 0) {
      this.#additions.set(path, `${this.#additions.get(path) ?? gap}${lines.join("\n")}\n`);
    }
  }

  /** Returns a line for each file that it wrote. */
  write(): string[] {
    const report: string[] = [];
    const attempt = (path: string, work: (file: string) => void): void => {
      const file = join(this.folder, path);
      try {
        mkdirSync(dirname(file), { recursive: true });
        work(file);
      } catch (error) {
        throw fileError("write", file, error);
      }
    };
    for (const path of this.#replacedEdits) {
      attempt(path, (file) => {
        const backup = unusedBackup(file);
        copyFileSync(file, backup, constants.COPYFILE_EXCL);
        report.push(`Saved your version as ${backup}`);
      });
    }
    for (const [path, text] of this.files) {
      saveFile(join(this.folder, path), text);
    }
    for (const [path, text] of this.#additions) {
      attempt(path, (file) => appendFileSync(file, text, { mode: 0o600 }));
    }
    saveFile(join(this.folder, LEDGER_FILE), `${JSON.stringify(this.#ledger, null, 2)}\n`);
    // A chart or a set of Grafana's files is one thing to its reader.
    const written = [...this.files.keys(), ...this.#additions.keys()].map((path) =>
      path.replace(/^(helm\/[^/]+\/|grafana\/).*/, "$1"),
    );
    return [...report, ...[...new Set(written)].map((path) => `Wrote ${join(this.folder, path)}`)];
  }

  #overwrite(path: string, text: string, edited: boolean): void {
    this.files.set(path, text);
    if (edited) {
      this.#replacedEdits.push(path);
    }
  }
}

function unusedBackup(file: string, count = 1): string {
  const name = count === 1 ? `${file}.bak` : `${file}.${count}.bak`;
  return existsSync(name) ? unusedBackup(file, count + 1) : name;
}
