import { createInterface } from "node:readline";
import { type EndClient, LOG_MESSAGE, missingCapability, type Question } from "../protocol/end-client.js";
import { cannotBeAsked } from "../protocol/failures.js";
import { asText, type JsonObject } from "../protocol/json.js";
import type { Notification } from "../protocol/json-rpc.js";
import { oneLine, printable } from "../system/terminal.js";
import { Turns } from "../system/waiting.js";
import { fieldsOf } from "./form.js";

/** Reads one line. It gives undefined when the person presses Ctrl-D, or the question is withdrawn. */
type ReadLine = (prompt: string) => Promise<string | undefined>;

/** The person at the terminal, as the client that a tool's questions go to. It has no model to sample, and no roots. */
export class TerminalClient implements EndClient {
  readonly description = {
    id: `terminal-${process.pid}-${Date.now()}`,
    capabilities: { elicitation: { form: {}, url: {} } },
    logLevel: "info",
  } as const;
  readonly #turns = new Turns();
  readonly #endLine: () => void;

  /** `endLine` is called before anything is shown, because a stream may have stopped in the middle of a line. */
  constructor(endLine: () => void) {
    this.#endLine = endLine;
  }

  async ask(question: Question, signal: AbortSignal): Promise<JsonObject> {
    if (missingCapability(question, this.description.capabilities)) {
      throw cannotBeAsked(question);
    }
    return this.#turns.take(() => this.#elicit(question.params ?? {}, signal));
  }

  async notify({ method, params }: Notification): Promise<void> {
    if (method === LOG_MESSAGE) {
      this.#show(`[${asText(params?.level)}] ${asText(params?.data)}`);
    }
  }

  async #elicit({ message = "", mode, url, requestedSchema }: JsonObject, signal: AbortSignal): Promise<JsonObject> {
    signal.throwIfAborted();
    const terminal = createInterface({ input: process.stdin, output: process.stderr, signal });
    // While it reads, the terminal sends no signal for Ctrl-C.
    terminal.on("SIGINT", () => {
      process.stdin.setRawMode(false);
      process.kill(process.pid, "SIGINT");
    });
    const lines = terminal[Symbol.asyncIterator]();
    const readLine: ReadLine = async (prompt) => {
      terminal.setPrompt(printable(prompt));
      terminal.prompt();
      return (await lines.next()).value;
    };
    try {
      this.#show(`The tool asks: ${asText(message)}`);
      if (mode === "url") {
        // It is only shown. Whether to visit an address that a server names is for the person to decide.
        this.#show(`Open this address to answer: ${oneLine(asText(url))}`);
        return { action: await confirm(readLine, "Will you? (y or n): ") };
      }
      return await this.#fillIn(requestedSchema, readLine);
    } finally {
      terminal.close();
    }
  }

  async #fillIn(schema: unknown, readLine: ReadLine): Promise<JsonObject> {
    const entries: [string, unknown][] = [];
    for (const field of fieldsOf(schema)) {
      for (const line of field.help) {
        this.#show(line);
      }
      for (;;) {
        const line = await readLine(field.prompt);
        if (line === undefined) {
          return { action: "cancel" };
        }
        const read = field.read(line);
        if ("value" in read) {
          entries.push([field.name, read.value]);
          break;
        }
        this.#show(read.problem);
      }
    }
    const action = await confirm(readLine, entries.length > 0 ? "Send this? (y or n): " : "Agree? (y or n): ");
    return action === "accept" ? { action, content: Object.fromEntries(entries) } : { action };
  }

  #show(text: string): void {
    this.#endLine();
    process.stderr.write(`${printable(text)}\n`);
  }
}

async function confirm(readLine: ReadLine, prompt: string): Promise<"accept" | "decline" | "cancel"> {
  for (;;) {
    const line = (await readLine(prompt))?.trim().toLowerCase();
    if (line === undefined) {
      return "cancel";
    }
    if (["y", "yes", "n", "no"].includes(line)) {
      return line.startsWith("y") ? "accept" : "decline";
    }
  }
}
