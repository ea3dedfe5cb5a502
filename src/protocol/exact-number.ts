// A number that JavaScript has no value for, and how it gets through `JSON.stringify`.

let mark: string | undefined;

/** Stands before a number that has to pass for a string on its way through `JSON`. Nobody outside can guess it. */
export function numberMark(): string {
  mark ??= `${crypto.randomUUID()}:`;
  return mark;
}

/** A number that a double would change, as it was written. */
export class ExactNumber {
  /** Lets `writeJson` see that it has met one, at no cost to the messages that have none. */
  static timesWritten = 0;

  constructor(readonly text: string) {}

  /** Node 20 cannot be told what to write for a value. `restoreNumbers` makes a number of this string. */
  toJSON(): string {
    ExactNumber.timesWritten++;
    return numberMark() + this.text;
  }

  toString(): string {
    return this.text;
  }
}

/** As `JSON.stringify`, but an `ExactNumber` or a bigint is written as the number that it is. */
export function writeJson(value: unknown, indent?: number): string {
  const before = ExactNumber.timesWritten;
  let text: string;
  try {
    text = JSON.stringify(value, undefined, indent);
  } catch (error) {
    // That is how it refuses a bigint. It refuses a cycle in the same way, and will again.
    if (!(error instanceof TypeError)) {
      throw error;
    }
    text = JSON.stringify(value, markBigInt, indent);
  }
  return ExactNumber.timesWritten === before ? text : restoreNumbers(text);
}

function markBigInt(_key: string, value: unknown): unknown {
  return typeof value === "bigint" ? new ExactNumber(String(value)).toJSON() : value;
}

/** Mends the JSON that `JSON.stringify` has written of a value with an `ExactNumber` in it. */
export function restoreNumbers(text: string): string {
  if (mark === undefined || !text.includes(mark)) {
    return text;
  }
  return text.replace(new RegExp(`"${mark}(-?(?:0|[1-9]\\d*)(?:\\.\\d+)?(?:[eE][+-]?\\d+)?)"`, "g"), "$1");
}
