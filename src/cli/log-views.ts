import type { JsonObject } from "../protocol/json.js";
import { addField, traceIdIn } from "../protocol/trace-tags.js";
import type { LogEntry } from "../supervisor/log-cursor.js";
import { type LineParts, splitLine, timeInFields } from "../supervisor/log-line.js";
import { escapeControls, paint, printable, printableJson, type Style } from "../system/terminal.js";

const COLOURS: Style[] = ["cyan", "magenta", "green", "yellow", "blue"];
/** MCP Mesh's Python runtime logs this much of a trace's id, in brackets. */
const SHORT_ID = 8;

/** Shows the lines of logs as text. A line of JSON stays one, and gets as fields what others get before them. */
export class LogView {
  readonly #labelled: boolean;
  readonly #timestamps: boolean;
  readonly #names: string[];
  #width: number;

  /** `names` are the logs that are known at the start, so that their labels line up. */
  constructor(names: string[], options: { labelled: boolean; timestamps: boolean }) {
    this.#labelled = options.labelled;
    this.#timestamps = options.timestamps;
    this.#names = [...names];
    this.#width = Math.max(0, ...names.map((name) => name.length));
  }

  format(entry: LogEntry): string {
    const parts = partsOf(entry);
    if (parts.fields) {
      return this.#structured(entry, parts, parts.fields);
    }
    const needsTime = this.#timestamps && !parts.ownTime && entry.moment > 0;
    const line = printable(needsTime ? `${timeOf(entry)} ${entry.text}` : entry.text);
    return this.#labelled ? `${this.#label(entry.log)} ${line}` : line;
  }

  #structured(entry: LogEntry, parts: LineParts, fields: JsonObject): string {
    const added = {
      time: this.#timestamps && timeInFields(fields) === undefined ? timeOf(entry) : undefined,
      agent: this.#labelled ? entry.log : undefined,
      instance: instanceOf(parts),
    };
    // In valid JSON, a carriage return can only be white space.
    let json = parts.message.replaceAll("\r", " ");
    for (const [name, value] of Object.entries(added)) {
      if (value) {
        json = addField(json, fields, name, value);
      }
    }
    return escapeControls(json);
  }

  #label(name: string): string {
    if (!this.#names.includes(name)) {
      this.#names.push(name);
      this.#width = Math.max(this.#width, name.length);
    }
    const colour = COLOURS[this.#names.indexOf(name) % COLOURS.length] ?? "gray";
    return paint(colour, `${printable(name).padEnd(this.#width)} |`);
  }
}

/** A line of `logs --json`. Its time is taken out of its text. */
export function logEntryJson(entry: LogEntry): string {
  const parts = partsOf(entry);
  return printableJson({
    time: timeOf(entry),
    text: parts.fields ? parts.message : parts.prefix + parts.message,
    agent: entry.log,
    instance: instanceOf(parts),
    trace_id: traceIdIn(parts.message, parts.fields),
  });
}

/** Whether a line belongs to the trace whose id is, or starts with, `id`. */
export function isOfTrace(entry: LogEntry, id: string): boolean {
  if (!entry.text.includes(id.slice(0, SHORT_ID))) {
    return false;
  }
  const { message, fields } = partsOf(entry);
  const tagged = traceIdIn(message, fields);
  if (tagged !== undefined) {
    return tagged.startsWith(id);
  }
  // An agent that we cannot tag may name the trace in a way of its own.
  return id.length >= SHORT_ID && (message.includes(id) || message.includes(`[${id.slice(0, SHORT_ID)}]`));
}

function partsOf({ text, moment }: LogEntry): LineParts {
  return splitLine(text, moment);
}

function timeOf({ moment }: LogEntry): string {
  return moment > 0 ? new Date(moment).toISOString() : "";
}

function instanceOf({ prefix }: LineParts): string | undefined {
  return prefix.slice(1, -2) || undefined;
}
