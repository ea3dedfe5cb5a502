// How a line of a log names its trace: with `trace_id=ID` at its end, or with a field of that name if it is JSON.
import { isObject, type JsonObject, tryParseJson } from "./json.js";

const TAG = /(?:^| )trace_id=([\w-]{1,64})(?= |$)/g;

/** Tags each line of a text that is not blank. Without an id, the text stays as it is. */
export function withTraceId(text: string, traceId: string | undefined): string {
  return traceId === undefined ? text : text.replace(/[^\n]+/g, (line) => tagLine(line, traceId));
}

/** The id that a line is tagged with. `fields` are its own, if it is JSON. */
export function traceIdIn(line: string, fields: JsonObject | undefined): string | undefined {
  if (!fields) {
    return [...line.matchAll(TAG)].at(-1)?.[1];
  }
  const id = fields.mesh_trace_id ?? fields.trace_id;
  return typeof id === "string" ? id : undefined;
}

/**
 * Adds a field to the text of a JSON object, as `mesh_NAME` if the object has that name already. The text is not
 * written anew, which would round its large numbers.
 */
export function addField(json: string, fields: JsonObject, name: string, value: string): string {
  const key = Object.hasOwn(fields, name) ? `mesh_${name}` : name;
  const end = json.lastIndexOf("}");
  const head = json.slice(0, end).trimEnd();
  return `${head}${head.endsWith("{") ? "" : ","}"${key}":${JSON.stringify(value)}${json.slice(end)}`;
}

function tagLine(line: string, traceId: string): string {
  const text = line.endsWith("\r") ? line.slice(0, -1) : line;
  const value = text.startsWith("{") ? tryParseJson(text) : undefined;
  const fields = isObject(value) ? value : undefined;
  if (text.trim() === "" || traceIdIn(text, fields) === traceId) {
    return line;
  }
  const tagged = fields ? addField(text, fields, "trace_id", traceId) : `${text} trace_id=${traceId}`;
  return tagged + line.slice(text.length);
}
