import { Flags } from "@oclif/core";
import { ERROR_RATE_FORM, PERCENT_FORM, parseErrorRate, parsePercent } from "../protocol/canary.js";
import { parseDuration } from "../protocol/durations.js";
import { LIMITS } from "../protocol/limits.js";
import { DEFAULT_INSPECT_PORT, type Inspection } from "../supervisor/inspection.js";

const helpGroup = "REGISTRY";

export const registryFlags = {
  "registry-url": Flags.string({
    summary:
      "The registry, or its replicas with commas between. Default: MCP_MESH_REGISTRY_URL, or http://localhost:8000.",
    helpValue: "URL",
    helpGroup,
  }),
  "registry-host": Flags.string({ summary: "Only its host.", helpValue: "HOST", helpGroup }),
  "registry-port": Flags.integer({ summary: "Only its port.", min: 1, max: 65_535, helpValue: "PORT", helpGroup }),
  "registry-scheme": Flags.string({ summary: "Only its scheme.", options: ["http", "https"], helpGroup }),
};

export const queryFlags = {
  ...registryFlags,
  insecure: Flags.boolean({ summary: "Do not verify TLS certificates.", helpGroup }),
  json: Flags.boolean({ summary: "Print JSON." }),
};

export const inspectFlags = {
  inspect: Flags.boolean({ summary: "Let a debugger attach to each TypeScript agent, at a port that is printed." }),
  "inspect-brk": Flags.boolean({ summary: "The same, and wait for the debugger before the first line." }),
  "inspect-port": Flags.integer({
    summary: "The first port to try for that. Default: 9229.",
    min: 1,
    max: 65_535,
    helpValue: "PORT",
  }),
};

/** Undefined unless one of those flags is given. */
export function inspectionOf(flags: {
  inspect?: boolean;
  "inspect-brk"?: boolean;
  "inspect-port"?: number;
}): Inspection | undefined {
  const { inspect, "inspect-brk": waits = false, "inspect-port": port } = flags;
  return inspect || waits || port ? { port: port ?? DEFAULT_INSPECT_PORT, waits } : undefined;
}

/** Seconds, or a duration such as 2m. The value is in milliseconds. */
export const durationFlag = Flags.custom<number>({
  helpValue: "SECONDS",
  async parse(text) {
    const duration = parseDuration(text);
    if (duration === undefined) {
      return unexpected("seconds or a duration such as 90s or 2h", text);
    }
    return Math.min(duration, LIMITS.seconds * 1000);
  },
});

/** A time ago, such as 5m, or a timestamp. The value is in epoch milliseconds. */
export const momentFlag = Flags.custom<number>({
  helpValue: "TIME",
  async parse(text) {
    const ago = parseDuration(text);
    const moment =
      ago === undefined && /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : Date.now() - (ago ?? Number.NaN);
    if (Number.isNaN(moment)) {
      return unexpected("a duration such as 5m or a time such as 2026-01-31T09:00:00", text);
    }
    return moment;
  },
});

export const percentFlag = Flags.custom<number>({
  helpValue: "PERCENT",
  parse: async (text) => parsePercent(text) ?? unexpected(PERCENT_FORM, text),
});

/** The value is a percentage. */
export const maxErrorRateFlag = Flags.custom<number>({
  summary: "Abort the canary when more of its calls than this fail, such as 5%.",
  helpValue: "RATE",
  parse: async (text) => parseErrorRate(text) ?? unexpected(ERROR_RATE_FORM, text),
});

function unexpected(form: string, text: string): never {
  throw new Error(`Expected ${form}, not "${text}".`);
}

/** The items of a flag that may be repeated, and may list several each time. */
export function splitAtCommas(lists: string[] | undefined): string[] | undefined {
  return lists?.flatMap((list) => list.split(",")).map((item) => item.trim());
}
