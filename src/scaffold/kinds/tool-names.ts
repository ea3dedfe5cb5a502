import { invalid } from "../options.js";

/** A capability also goes into shell commands and comments, and is the name of a tool that a model may be offered. */
export function checkCapability(capability: string): string {
  if (/^\w[\w.-]{0,63}$/.test(capability)) {
    return capability;
  }
  throw invalid(
    `"${capability}" cannot be the name of a tool.`,
    "Use at most 64 letters, digits, underscores, dots and hyphens, as in get_weather.",
  );
}
