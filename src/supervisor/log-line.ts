// The form of a line in a log file. Each has one time: its own, or else a stamp of ours in brackets before it.
import { isObject, type JsonObject, tryParseJson } from "../protocol/json.js";

export interface LogLine {
  /** In UTC. Empty if the line has none, as when it continues the one before. */
  time: string;
  /** What the process printed, with its own time if it has one. */
  text: string;
}

/** A line's text, taken apart. */
export interface LineParts {
  /** Such as `[1a2b3c4d] `, when an agent runs as several processes. */
  prefix: string;
  /** The time that the rest starts with, as it is written. */
  ownTime: string;
  /** The rest without that time. */
  message: string;
  /** Set if the message is a JSON object. */
  fields: JsonObject | undefined;
}

const STAMPED = /^\[(\d{4}-[^\]]+)\] (.*)$/s;
const INSTANCE_PREFIX = /^\[(?:canary )?[\da-f]{8}\] /;

const DATE = String.raw`(\d{4}[-/]\d\d[-/]\d\d|\d\d/\d\d/\d\d)`;
const CLOCK = String.raw`(\d\d:\d\d:\d\d)(?:[.,]\d{1,9})?`;
const TIME = String.raw`(?:${DATE}[T ])?${CLOCK}(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?`;
const WRAPPED_TIME = String.raw`${TIME}|\[${TIME}\]|(?:time|ts)=(?:${TIME}|"${TIME}")`;
const COLOUR = String.raw`(?:\x1b\[[\d;]{0,16}m){0,3}`;
const LEVEL = String.raw`\[?(?:TRACE|DEBUG|INFO|WARN|WARNING|ERROR|FATAL|CRITICAL)\]?:? {1,8}`;
/** As our own logger, Python's, Logback, Rust's, Go's and others begin a line. */
const LEADING_TIME = new RegExp(`^(?<level>${LEVEL})?${COLOUR}(?:${WRAPPED_TIME})${COLOUR}(?::? |$)`);
const DATE_AND_CLOCK = new RegExp(TIME);
const RFC_3339 = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(?:Z|[+-]\d\d:?\d\d)$/;
/** As pino, winston, Logstash's encoder and zap name it. */
const TIME_FIELDS = ["time", "timestamp", "@timestamp", "ts"];

/** A time that is further than this from the moment of writing is data that the line starts with. */
const NEAR_MS = 60_000;

/** The line to store for what a process printed at `now`. */
export function storedLine(text: string, now: number): string {
  const { prefix, ownTime, message, fields } = splitLine(text, now);
  const stamp = new Date(now).toISOString();
  if (ownTime) {
    // A time without its zone or its milliseconds could not be put in order with those of other logs.
    const isExact = RFC_3339.exec(ownTime)?.[1] !== undefined;
    return isExact && !STAMPED.test(text) ? text : `${prefix}${stamp} ${message}`;
  }
  const fieldTime = fields && timeInFields(fields);
  return fieldTime !== undefined && Math.abs(fieldTime - now) <= NEAR_MS ? text : `[${stamp}] ${text}`;
}

/** Reads a stored line. meshctl 0.1.0 stamped every line, whatever it held. */
export function readStoredLine(stored: string): LogLine {
  const [, stamp, text] = STAMPED.exec(stored) ?? [];
  if (stamp !== undefined && text !== undefined) {
    return { time: stamp, text };
  }
  const { ownTime, fields } = splitLine(stored);
  const moment = fields ? timeInFields(fields) : parseRfc3339(ownTime);
  return { time: moment === undefined ? "" : new Date(moment).toISOString(), text: stored };
}

/** Given the moment at which the line was written, only a time near that counts as its own. */
export function splitLine(text: string, writtenAt?: number): LineParts {
  const [prefix = ""] = INSTANCE_PREFIX.exec(text) ?? [];
  const rest = text.slice(prefix.length);
  const { 0: start = "", groups } = LEADING_TIME.exec(rest) ?? {};
  const [ownTime] = DATE_AND_CLOCK.exec(start) ?? [];
  if (ownTime && (writtenAt === undefined || isNear(ownTime, writtenAt))) {
    return { prefix, ownTime, message: (groups?.level ?? "") + rest.slice(start.length), fields: undefined };
  }
  const value = rest.startsWith("{") ? tryParseJson(rest) : undefined;
  return { prefix, ownTime: "", message: rest, fields: isObject(value) ? value : undefined };
}

/** The epoch milliseconds that a structured line gives as its time. */
export function timeInFields(fields: JsonObject): number | undefined {
  const value = TIME_FIELDS.map((name) => fields[name]).find((each) => each !== undefined);
  if (typeof value === "string") {
    return parseRfc3339(value);
  }
  if (typeof value !== "number" || value < 1e9 || value >= 1e13) {
    return undefined;
  }
  const isSeconds = value < 1e10;
  return isSeconds ? value * 1000 : value;
}

function parseRfc3339(text: string): number | undefined {
  const moment = RFC_3339.test(text) ? Date.parse(text) : Number.NaN;
  return Number.isNaN(moment) ? undefined : moment;
}

/** Whether a clock showed this at about that moment, in UTC or in this machine's zone. */
function isNear(written: string, moment: number): boolean {
  const exact = parseRfc3339(written);
  if (exact !== undefined) {
    return Math.abs(exact - moment) <= NEAR_MS;
  }
  const [, date, clock] = DATE_AND_CLOCK.exec(written) ?? [];
  const local = moment - new Date(moment).getTimezoneOffset() * 60_000;
  return [moment, local].some((shown) => {
    const day = date ?? new Date(shown).toISOString().slice(0, 10);
    return Math.abs(Date.parse(`${day} ${clock} UTC`) - shown) <= NEAR_MS;
  });
}
