import { isObject } from "../../protocol/json.js";
import { Field } from "../field.js";
import { type Notation, splitReferences, Template, type Value } from "../references.js";

/** A map or a list that is put together from parts of a file, each of which keeps its own place. */
class Assembled extends Field {
  readonly #parts: Map<string, Field> | Field[];

  constructor({ document, path }: Field, parts: Map<string, Field> | Field[]) {
    const value = Array.isArray(parts)
      ? parts.map((part) => part.value)
      : Object.fromEntries([...parts].map(([key, part]) => [key, part.value]));
    super(document, value, path);
    this.#parts = parts;
  }

  override get(key: string): Field {
    return (this.#parts instanceof Map && this.#parts.get(key)) || super.get(key);
  }

  override items(): Field[] {
    return Array.isArray(this.#parts) ? this.#parts : super.items();
  }
}

type Group = "env" | "headers" | "oauth";

/** A client's entry on its way to the form that a stack file has. Each of its keys is taken once. */
export class Draft {
  readonly #untaken: Map<string, Field>;
  readonly #keys = new Map<string, Field>();
  readonly #groups = new Map<Group, Map<string, Field>>();
  readonly #tools = new Map<string, Field[]>();
  readonly #notation: (key: string) => Notation;

  constructor(
    readonly written: Field,
    notation: (key: string) => Notation,
  ) {
    this.#untaken = new Map(written.entries());
    this.#notation = notation;
  }

  /** Undefined for a key that is missing, taken or blank. Clients' forms leave blank keys behind. */
  take(key: string): Field | undefined {
    const field = this.#untaken.get(key)?.given;
    this.#untaken.delete(key);
    return field?.value === "" ? undefined : field;
  }

  has(key: string): boolean {
    return this.#keys.has(key);
  }

  /** Sets a key of the stack file's form, unless it is set already. */
  set(key: string, field: Field | undefined): void {
    if (field && !this.has(key)) {
      this.#keys.set(key, this.#withNotation(field, key));
    }
  }

  setList(key: string, items: Field[]): void {
    this.set(key, new Assembled(items[0] ?? this.written, items));
  }

  /** Sets one key within a group. A later one wins. */
  put(group: Group, key: string, field: Field | undefined): void {
    if (field?.given) {
      const members = this.#groups.get(group) ?? new Map<string, Field>();
      this.#groups.set(group, members.set(key, this.#withNotation(field, group)));
    }
  }

  putAll(group: Group, block: Field | undefined): void {
    for (const [key, field] of block?.entries() ?? []) {
      this.put(group, key, field);
    }
  }

  /** Adds to the tools that are offered, or to those that are not. */
  chooseTools(list: "include" | "exclude", names: readonly string[]): void {
    const fields = names.map((name) => literal(this.written, name));
    this.#tools.set(list, [...(this.#tools.get(list) ?? []), ...fields]);
  }

  /** The keys that nothing has taken. */
  get untaken(): [key: string, field: Field][] {
    return [...this.#untaken];
  }

  finish(): Field {
    const keys = new Map(this.#keys);
    for (const [group, members] of this.#groups) {
      keys.set(group, new Assembled(this.written.get(group), members));
    }
    if (this.#tools.size > 0) {
      const lists = [...this.#tools].map(([list, names]) => [list, new Assembled(this.written, names)] as const);
      keys.set("tools", new Assembled(this.written, new Map(lists)));
    }
    return new Assembled(this.written, keys);
  }

  #withNotation(field: Field, key: string): Field {
    if (Array.isArray(field.value)) {
      const items = field.items().map((item) => this.#withNotation(item, key));
      return new Assembled(field, items);
    }
    const isText = field.given && !isObject(field.value);
    return isText ? new Template(field, splitReferences(field, this.#notation(key))) : field;
  }
}

/** A value that the file does not spell out, but means at this place. */
export function derived({ document, path }: Field, parts: Value): Field {
  const text = parts.filter((part) => typeof part === "string").join("");
  return new Template(new Field(document, text, path), parts);
}

export function literal(place: Field, text: string): Field {
  return derived(place, [text]);
}
