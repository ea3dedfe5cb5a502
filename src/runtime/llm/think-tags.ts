// Many open models write their reasoning into the answer's text, between tags, and not every server takes it out.

const TAGS: [open: string, close: string][] = [
  ...["think", "thinking", "thought", "reasoning", "seed:think"].map((name): [string, string] => [
    `<${name}>`,
    `</${name}>`,
  ]),
  ["[THINK]", "[/THINK]"],
  ["◁think▷", "◁/think▷"],
  ["<|channel|>analysis<|message|>", "<|channel|>final<|message|>"],
];

/** Takes such reasoning off the start of a text that arrives in pieces. A tag later in the text is part of the answer. */
export class ThinkTagFilter {
  #held = "";
  /** The tag that ends the reasoning under way. */
  #close: string | undefined;
  #sawReasoning = false;
  #inAnswer = false;

  /** Returns what is now known to be the answer's. */
  push(piece: string): string {
    if (this.#inAnswer) {
      return piece;
    }
    this.#held += piece;
    while (this.#skipReasoning()) {
      const text = this.#held.trimStart();
      const tag = TAGS.find(([open]) => text.startsWith(open));
      if (!tag) {
        return TAGS.some(([open]) => open.startsWith(text)) ? "" : this.end();
      }
      this.#held = text.slice(tag[0].length);
      this.#close = tag[1];
      this.#sawReasoning = true;
    }
    return "";
  }

  /** Returns what was held back in case it began a tag. Reasoning that was never closed stays out. */
  end(): string {
    const held = this.#close ? "" : this.#held;
    this.#held = "";
    this.#inAnswer = true;
    return this.#sawReasoning ? held.trimStart() : held;
  }

  /** False if the reasoning goes on. */
  #skipReasoning(): boolean {
    if (!this.#close) {
      return true;
    }
    const at = this.#held.indexOf(this.#close);
    if (at === -1) {
      this.#held = this.#held.slice(-this.#close.length);
      return false;
    }
    this.#held = this.#held.slice(at + this.#close.length);
    this.#close = undefined;
    return true;
  }
}

export function withoutThinkTags(text: string): string {
  const filter = new ThinkTagFilter();
  return filter.push(text) + filter.end();
}

/**
 * Some chat templates put the opening tag into the prompt, so that the text has only the closing one. A tag that
 * follows a space or a quote is being talked about, and so is one in JSON.
 */
export function afterLoneClosingTag(text: string): string {
  const at = text.indexOf("</think>");
  const before = text.slice(0, at);
  if (at === -1 || before.includes("<think>") || /[ `"']$/.test(before) || /^\s*[{[]\s*["{]/.test(before)) {
    return text;
  }
  return text.slice(at + "</think>".length).trimStart();
}
