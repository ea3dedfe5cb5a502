import { MeshError, messageOf } from "../protocol/errors.js";
import { isObject } from "../protocol/json.js";
import { didYouMean } from "../protocol/suggest.js";
import type { Document, KeyPath } from "./document.js";

/** One value of a stack file or a suite. Whatever is wrong with it is reported with its line and key, and never its text. */
export class Field {
  constructor(
    readonly document: Document,
    readonly value: unknown = undefined,
    readonly path: KeyPath = [],
  ) {}

  /** Such as `mesh.yaml, line 7, agents[1].replicas`. */
  get place(): string {
    const key = this.path.map((step) => (typeof step === "number" ? `[${step}]` : `.${step}`)).join("");
    return `${this.document.file}, line ${this.document.lineOf(this.path)}${key && `, ${key.replace(/^\./, "")}`}`;
  }

  /** Undefined if the key is missing or has no value. */
  get given(): Field | undefined {
    return this.value === undefined || this.value === null ? undefined : this;
  }

  problem(text: string, hint?: string): MeshError {
    return new MeshError(`${this.place}: ${text.replace(/\.$/, "")}.`, { code: "INVALID_CONFIG", hint });
  }

  fail(problem: string, hint?: string): never {
    throw this.problem(problem, hint);
  }

  /** Runs work on this value, and gives its failure this place. */
  attempt<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      return this.fail(messageOf(error), error instanceof MeshError ? error.hint : undefined);
    }
  }

  get(key: string): Field {
    const value = isObject(this.value) && Object.hasOwn(this.value, key) ? this.value[key] : undefined;
    return new Field(this.document, value, [...this.path, key]);
  }

  entries(): [key: string, field: Field][] {
    if (!this.given) {
      return [];
    }
    if (!isObject(this.value)) {
      this.fail("expected keys with values");
    }
    return Object.keys(this.value).map((key) => [key, this.get(key)]);
  }

  /** The keys that are none of these. */
  strays(known: readonly string[]): [key: string, field: Field][] {
    return this.entries().filter(([key]) => !known.includes(key));
  }

  allowOnly(known: readonly string[]): void {
    for (const [key, field] of this.strays(known)) {
      field.fail("there is no such key", didYouMean(key, known) ?? `The keys here are ${known.join(", ")}.`);
    }
  }

  items(): Field[] {
    if (!this.given) {
      return [];
    }
    if (!Array.isArray(this.value)) {
      this.fail("expected a list");
    }
    return this.value.map((item, index) => new Field(this.document, item, [...this.path, index]));
  }

  /** A list, or one value in place of a list of one. */
  oneOrMore(): Field[] {
    return this.given && !Array.isArray(this.value) ? [this] : this.items();
  }

  text(): string {
    if (!["string", "number", "boolean"].includes(typeof this.value)) {
      this.fail("expected text");
    }
    const text = String(this.value);
    return text.includes("\0") ? this.fail("text cannot hold a NUL character") : text;
  }

  count(least: number, most: number): number {
    const count = /^\d+$/.test(this.text().trim()) ? Number(this.text()) : Number.NaN;
    return count >= least && count <= most ? count : this.fail(`expected a whole number from ${least} to ${most}`);
  }

  /** One of these words, in any case. */
  choice<T extends string>(choices: readonly T[]): T {
    const word = this.text().trim().toLowerCase();
    const chosen = choices.find((choice) => choice.toLowerCase() === word);
    return chosen ?? this.fail(`expected one of ${choices.join(", ")}`, didYouMean(word, choices));
  }

  /** Undefined if the value says neither yes nor no. */
  get asFlag(): boolean | undefined {
    const word = typeof this.value === "object" ? "" : String(this.value).toLowerCase();
    if (["true", "yes", "on"].includes(word)) {
      return true;
    }
    return ["false", "no", "off"].includes(word) ? false : undefined;
  }

  flag(): boolean {
    return this.asFlag ?? this.fail("expected true or false");
  }
}
