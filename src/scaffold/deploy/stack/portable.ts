import { isObject } from "../../../protocol/json.js";
import type { Field } from "../../../stack/field.js";
import { type Reference, splitReferences, type Value } from "../../../stack/references.js";
import { Scope } from "../../../stack/scope.js";
import { type StackContext, secretWarning } from "./environment.js";
import { holdsSecret, referencesIn, writeValue } from "./values.js";

/** A server or an API of a stack file, in a form that may be committed and works in a container. */
export interface Portable {
  /** Its keys and values, for a stack file of its own. */
  entry: Record<string, unknown>;
  /** The variables that those refer to. */
  references: Reference[];
}

/** Copies one entry's values. Each secret that is written out becomes a variable that starts with the entry's name. */
export class PortableWriter {
  /** The variables that the values written so far refer to. */
  readonly references: Reference[] = [];
  readonly #name: string;
  readonly #context: StackContext;

  constructor(name: string, context: StackContext) {
    this.#name = name;
    this.#context = context;
  }

  write(value: Value): string {
    this.references.push(...referencesIn(value));
    return writeValue(value);
  }

  /** `label` is the name that the value is given under, which may show that it is a secret. */
  withoutSecret(field: Field, label: string, value: Value, suffix = label): Value {
    const readsFile = value.some((part) => typeof part !== "string" && part.file !== undefined);
    return readsFile || holdsSecret(label, value) ? this.#variableFor(field, suffix) : value;
  }

  /** For a value that is a secret whatever it looks like. */
  copySecret(field: Field, key: string): string {
    const value = splitReferences(field);
    const isSafe = value.every((part) => typeof part !== "string" && !part.fallback && part.file === undefined);
    return this.write(isSafe ? value : this.#variableFor(field, key.replace(/(?<=[a-z])[A-Z]/g, "_$&")));
  }

  /** For a value of any shape that holds no secret. */
  copy(field: Field): unknown {
    if (Array.isArray(field.value)) {
      return field.items().map((item) => this.copy(item));
    }
    if (isObject(field.value)) {
      return Object.fromEntries(field.entries().map(([key, inner]) => [key, this.copy(inner)]));
    }
    return field.given ? this.write(splitReferences(field)) : field.value;
  }

  copyMember(owner: Field): Record<string, unknown> {
    return Object.fromEntries(["namespace", "tags", "allow"].map((key) => [key, this.copy(owner.get(key))]));
  }

  readMap(block: Field): [string, Value][] {
    const given = block.entries().filter(([, field]) => field.given);
    return given.map(([label, field]) => [label, this.withoutSecret(field, label, splitReferences(field))]);
  }

  writeMap(pairs: [string, Value][]): Record<string, string> | undefined {
    return pairs.length > 0 ? Object.fromEntries(pairs.map(([key, value]) => [key, this.write(value)])) : undefined;
  }

  /**
   * For reading the copy as its container will, so that a mistake shows now. The variables are not known yet, and get
   * made-up values.
   */
  trialScope(urls: Value[]): Scope {
    const starts = urls.map(([start]) => (typeof start === "object" ? start.variable : undefined));
    const unknown = this.references.filter(({ fallback }) => !fallback);
    const variables = unknown.map(({ variable }) => [variable, starts.includes(variable) ? "https://host" : "1"]);
    return new Scope(this.#context.scope.folder, Object.fromEntries(variables), true);
  }

  #variableFor(field: Field, suffix: string): Value {
    const variable = `${this.#name}_${suffix}`.toUpperCase().replace(/\W+/g, "_").replace(/^\d/, "_$&");
    this.#context.warnings.push(secretWarning(field, variable));
    return [{ variable }];
  }
}
