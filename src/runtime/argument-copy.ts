import { copyThroughJson, ExactNumber, toJavaScript } from "../protocol/exact-json.js";

type Container = Record<string, unknown>;

/**
 * A call's arguments as outbound middleware sees them. A fraction that a double cannot hold is a string of its digits
 * there, and goes on as a number again if it is still in a field of the same name, wherever that has moved.
 */
export class ArgumentCopy {
  readonly args: Container;
  readonly #given: Container;
  /** By the name of their field and their digits. */
  readonly #numbers = new Map<string, ExactNumber>();

  constructor(given: Container) {
    this.#given = given;
    const copy = copyThroughJson(given);
    this.#collect(copy, "");
    this.args = toJavaScript(copy) as Container;
  }

  /** What is sent for the arguments that middleware has left. It may still use those, so they are not changed. */
  toSend(args: Container): Container {
    return this.#numbers.size === 0 ? args : (this.#restore(copyThroughJson(args), this.#given, "") as Container);
  }

  #collect(value: unknown, field: string): void {
    if (value instanceof ExactNumber) {
      if (typeof toJavaScript(value) === "string") {
        this.#numbers.set(`${field} ${value.text}`, value);
      }
    } else if (typeof value === "object" && value !== null) {
      for (const [key, child] of Object.entries(value)) {
        this.#collect(child, Array.isArray(value) ? field : key);
      }
    }
  }

  /** `before` is what the caller had in the same place. A string of the caller's stays one, whatever it spells. */
  #restore(value: unknown, before: unknown, field: string): unknown {
    if (typeof value === "string" && value !== before) {
      return this.#numbers.get(`${field} ${value}`) ?? value;
    }
    if (typeof value === "object" && value !== null && !(value instanceof ExactNumber)) {
      for (const [key, child] of Object.entries(value)) {
        const earlier = (before as Container | null | undefined)?.[key];
        (value as Container)[key] = this.#restore(child, earlier, Array.isArray(value) ? field : key);
      }
    }
    return value;
  }
}
