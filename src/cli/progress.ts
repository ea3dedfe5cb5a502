import type { Progress } from "../protocol/results.js";
import { TYPE_KEY } from "../protocol/results.js";
import { printable } from "../system/terminal.js";

/** Shows what a tool sends while it runs: text chunks run together, anything else on a line of its own. */
export class ProgressPrinter {
  streamed = false;
  #midLine = false;

  constructor(readonly chunksTo: NodeJS.WriteStream) {}

  show({ progress, total, message, _meta }: Progress): void {
    const type = _meta?.[TYPE_KEY];
    if (message === undefined || type === "progress") {
      this.endLine();
      process.stderr.write(`${printable(`[${progress}${total ? `/${total}` : ""}] ${message ?? ""}`).trimEnd()}\n`);
      return;
    }
    const text = printable(message) + (type === "json" ? "\n" : "");
    this.streamed = true;
    this.chunksTo.write(text);
    if (text) {
      this.#midLine = !text.endsWith("\n");
    }
  }

  endLine(): void {
    if (this.#midLine) {
      this.chunksTo.write("\n");
    }
    this.#midLine = false;
  }
}
