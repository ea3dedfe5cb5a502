import { printable } from "./terminal.js";

export type LogLevel = "debug" | "info" | "warn" | "error";
export type Logger = Record<LogLevel, (message: string) => void>;

const ORDER: LogLevel[] = ["debug", "info", "warn", "error"];

const toStderr = (line: string): void => void process.stderr.write(`${line}\n`);

export function createLogger(threshold: LogLevel, write: (line: string) => void = toStderr): Logger {
  const at =
    (level: LogLevel) =>
    (message: string): void => {
      if (ORDER.indexOf(level) < ORDER.indexOf(threshold)) return;
      // Further lines are indented, so that text from outside cannot pass for a log entry.
      const text = printable(message).replaceAll("\n", "\n  ");
      write(`${new Date().toISOString()} ${level.toUpperCase().padEnd(5)} ${text}`);
    };
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}
