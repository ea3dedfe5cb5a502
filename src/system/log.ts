import { channel } from "node:diagnostics_channel";
import { printable } from "./terminal.js";

export type LogLevel = "debug" | "info" | "warn" | "error";
export type Logger = Record<LogLevel, (message: string) => void>;

/** The diagnostics channel that gets the message of each warning that is logged. */
export const WARNING_CHANNEL = "meshctl:warning";

const ORDER: LogLevel[] = ["debug", "info", "warn", "error"];

const toStderr = (line: string): void => void process.stderr.write(`${line}\n`);

export const LOG_FORMATS = {
  // Further lines are indented, so that text from outside cannot pass for a log entry.
  text: (time: string, level: LogLevel, message: string): string =>
    `${time} ${level.toUpperCase().padEnd(5)} ${message.replaceAll("\n", "\n  ")}`,
  json: (time: string, level: LogLevel, message: string): string => JSON.stringify({ time, level, message }),
};

export function createLogger(
  threshold: LogLevel,
  write: (line: string) => void = toStderr,
  format = LOG_FORMATS.text,
): Logger {
  const at =
    (level: LogLevel) =>
    (message: string): void => {
      if (ORDER.indexOf(level) < ORDER.indexOf(threshold)) {
        return;
      }
      write(format(new Date().toISOString(), level, printable(message)));
      if (level === "warn") {
        channel(WARNING_CHANNEL).publish(printable(message));
      }
    };
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
