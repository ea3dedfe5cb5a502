// Every command reads the environment, and the small form of zod loads in a tenth of the time.
import * as z from "zod/mini";
import { originOf, portOf, urlProblem } from "../protocol/addresses.js";
import { parseDuration } from "../protocol/durations.js";
import { MeshError } from "../protocol/errors.js";
import { describeIssues } from "../protocol/issues.js";
import { LIMITS } from "../protocol/limits.js";
import type { LogLevel } from "./log.js";

export type Env = Record<string, string | undefined>;

const LEVELS: Record<string, LogLevel> = {
  trace: "debug",
  debug: "debug",
  info: "info",
  warn: "warn",
  warning: "warn",
  error: "error",
  critical: "error",
};

export const isLogLevel = (text: string): boolean => Object.hasOwn(LEVELS, text.trim().toLowerCase());

const FLAGS = new Map([
  ...["true", "1", "yes", "on"].map((word) => [word, true] as const),
  ...["false", "0", "no", "off"].map((word) => [word, false] as const),
]);

type Setting<T> = z.ZodMiniType<T | undefined>;

/** A kind of value of its own. `parse` gives undefined for text that is not as `expected`. */
export function parsed<T>(expected: string, parse: (text: string) => T | undefined): Setting<T> {
  const read = z.transform((text: string, { issues }) => {
    const value = parse(text);
    if (value === undefined) {
      issues.push({ code: "custom", message: `expected ${expected}`, input: text });
    }
    return value;
  });
  return z.optional(z.pipe(z.string(), read));
}

function integer(min: number, max: number): Setting<number> {
  return parsed(`a whole number from ${min} to ${max}`, (text) => {
    return /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max ? Number(text) : undefined;
  });
}

function milliseconds(min: number): Setting<number> {
  return parsed(`${min > 0 ? "a positive " : "a "}number of seconds, or a duration such as 90s or 2h`, (text) => {
    const duration = parseDuration(text);
    return duration !== undefined && duration >= min ? Math.min(duration, LIMITS.seconds * 1000) : undefined;
  });
}

/** The kinds of value that a variable may hold. Each is undefined when the variable is not set. */
export const setting = {
  text: z.optional(z.string()),
  flag: parsed("true or false", (text) => FLAGS.get(text.toLowerCase())),
  port: integer(0, 65_535),
  count: integer(1, 2 ** 31),
  /** Written in seconds or with a unit; read as milliseconds. */
  duration: milliseconds(0),
  interval: milliseconds(1),
  list: parsed("a list", (text) => text.split(/[\s,]+/).filter(Boolean)),
  oneOf: <const T extends string>(...values: T[]): Setting<T> =>
    parsed(`one of ${values.join(", ")}`, (text) => values.find((value) => value === text.toLowerCase())),
};

/** Reads the variables that `shape` names. An empty variable counts as unset. */
export function readEnv<Shape extends z.core.$ZodShape>(shape: Shape, env: Env): z.output<z.ZodMiniObject<Shape>> {
  const present = Object.keys(shape).map((name) => [name, env[name]?.trim() || undefined]);
  const result = z.object(shape).safeParse(Object.fromEntries(present), { jitless: true });
  if (result.success) {
    return result.data;
  }
  throw new MeshError(`Invalid environment: ${describeIssues(result.error.issues)}.`, {
    code: "INVALID_CONFIG",
    hint: "Correct the variable or unset it.",
  });
}

/** Settings that every process of a mesh reads. */
export interface CommonConfig {
  logLevel: LogLevel;
  /** The first of `registryUrls`, by which the mesh is known. */
  registryUrl: string;
  /** Replicas of one registry. */
  registryUrls: string[];
  maxBodyBytes: number;
  propagateHeaders: string[];
  allowedHosts: string[];
  allowedOrigins: string[];
}

export function readCommonConfig(env: Env): CommonConfig {
  const vars = readEnv(
    {
      MCP_MESH_LOG_LEVEL: setting.oneOf(...Object.keys(LEVELS)),
      MCP_MESH_DEBUG_MODE: setting.flag,
      MCP_MESH_REGISTRY_URL: setting.text,
      MCP_MESH_REGISTRY_HOST: setting.text,
      MCP_MESH_REGISTRY_PORT: setting.port,
      MCP_MESH_MAX_BODY_BYTES: setting.count,
      MCP_MESH_PROPAGATE_HEADERS: setting.list,
      MCP_MESH_ALLOWED_HOSTS: setting.list,
      MCP_MESH_ALLOWED_ORIGINS: setting.list,
    },
    env,
  );
  const registryUrls = checkUrls(
    vars.MCP_MESH_REGISTRY_URL ??
      originOf("http", vars.MCP_MESH_REGISTRY_HOST ?? "localhost", vars.MCP_MESH_REGISTRY_PORT ?? 8000),
    "The registry address",
  );
  return {
    logLevel: vars.MCP_MESH_DEBUG_MODE ? "debug" : (LEVELS[vars.MCP_MESH_LOG_LEVEL ?? "info"] ?? "info"),
    registryUrl: registryUrls[0],
    registryUrls,
    maxBodyBytes: vars.MCP_MESH_MAX_BODY_BYTES ?? LIMITS.bodyBytes,
    propagateHeaders: vars.MCP_MESH_PROPAGATE_HEADERS ?? [],
    allowedHosts: vars.MCP_MESH_ALLOWED_HOSTS ?? [],
    allowedOrigins: vars.MCP_MESH_ALLOWED_ORIGINS ?? [],
  };
}

/** One or more of what `checkUrl` takes, separated by commas. */
export function checkUrls(text: string, what: string): [string, ...string[]] {
  const [first = "", ...others] = text
    .split(",")
    .map((each) => each.trim())
    .filter(Boolean);
  return [checkUrl(first, what), ...others.map((each) => checkUrl(each, what))];
}

/** An HTTP base URL with its port spelled out and no slash at the end. A bare `host:port` means http. */
export function checkUrl(text: string, what: string): string {
  const spelled = text.includes("://") ? text : `http://${text}`;
  if (urlProblem(spelled)) {
    throw new MeshError(`${what} is not an http or https URL without credentials.`, {
      code: "INVALID_CONFIG",
      hint: "Write it like http://localhost:8000.",
    });
  }
  const url = new URL(spelled);
  return originOf(url.protocol.slice(0, -1), url.hostname, portOf(url)) + url.pathname.replace(/(?<!\/)\/+$/, "");
}
