// What a process warns of before it has joined the mesh, which `start -d` would otherwise leave unseen in a log.
import { subscribe } from "node:diagnostics_channel";
import { WARNING_CHANNEL } from "../system/log.js";
import { splitLine } from "./log-line.js";

/** Begins a line that is meant for the supervisor, and not for the log. */
const MARK = "meshctl-warning: ";
const WARNING_ENTRY = /^\[?WARN(?:ING)?\]?:? +(.*)/s;
const MAX_SHOWN = 20;
const MAX_KEPT = 5000;
const MAX_LENGTH = 500;

/**
 * For a bridge. Its server writes to the same stderr, perhaps in the same form, so the bridge repeats its own warnings
 * on stdout, which the server does not have.
 */
export function reportWarnings(): void {
  subscribe(WARNING_CHANNEL, (message) => {
    process.stdout.write(`${MARK}${String(message).replace(/\s*\n\s*/g, " ")}\n`);
  });
}

/** The warning in a line that `reportWarnings` wrote. */
export function reportedWarning(line: string): string | undefined {
  return line.startsWith(MARK) ? line.slice(MARK.length) : undefined;
}

/** The message of a log entry whose level is a warning. */
export function loggedWarning(line: string): string | undefined {
  const { ownTime, message, fields } = splitLine(line);
  if (fields) {
    const text = fields.message ?? fields.msg;
    const isWarning = typeof fields.level === "string" && /^warn(ing)?$/i.test(fields.level);
    return isWarning && typeof text === "string" ? text : undefined;
  }
  return ownTime ? WARNING_ENTRY.exec(message)?.[1] : undefined;
}

export function keepWarning(warnings: Set<string>, warning: string): void {
  if (warnings.size < MAX_KEPT) {
    warnings.add(warning.length > MAX_LENGTH ? `${warning.slice(0, MAX_LENGTH)}…` : warning);
  }
}

/** The lines to show for an agent's replicas. What several of them say is shown once. */
export function warningLines(name: string, replicas: Iterable<{ warnings: Set<string> }>): string[] {
  const all = [...new Set([...replicas].flatMap(({ warnings }) => [...warnings]))];
  const lines = all.slice(0, MAX_SHOWN).map((warning) => `Warning: ${name}: ${warning}`);
  if (all.length > MAX_SHOWN) {
    lines.push(`Warning: ${name}: \`meshctl logs ${name}\` shows ${all.length - MAX_SHOWN} more.`);
  }
  return lines;
}
