import { homedir } from "node:os";
import { join } from "node:path";
import { MeshError } from "../../../../protocol/errors.js";
import type { Env } from "../../../../system/env.js";
import { readIfPresent } from "../../../../system/files.js";
import { isKeyword, KEYWORDS, type Keyword, type Settings } from "../../../connection-string.js";

/** Where Debian, Red Hat and PostgreSQL's own build have the system's service file. */
const SYSTEM_FOLDERS = ["/etc/postgresql-common", "/etc/sysconfig/pgsql", "/usr/local/pgsql/etc"];

export const homeOf = (env: Env): string => env.HOME || homedir();

/** Fills in what a connection string leaves out, as libpq does: from its service, and then from the PG variables. */
export function withDefaults(given: Settings, env: Env): Settings {
  const fromEnv: Settings = {};
  for (const [keyword, variable] of Object.entries(KEYWORDS)) {
    if (variable && env[variable]) {
      fromEnv[keyword as Keyword] = env[variable];
    }
  }
  const service = given.service ?? fromEnv.service;
  return { ...fromEnv, ...(service && readService(service, env)), ...given };
}

/** The value of a setting that has only a few. */
export function choice<const T extends string>(settings: Settings, key: Keyword, values: readonly T[]): T | undefined {
  const value = values.find((each) => each === settings[key]);
  if (settings[key] !== undefined && value === undefined) {
    throw invalidSetting(`${key} must be one of ${values.join(", ")}`);
  }
  return value;
}

export function integer(settings: Settings, key: Keyword): number | undefined {
  const text = settings[key];
  if (text !== undefined && !/^\s*[+-]?\d{1,6}\s*$/.test(text)) {
    throw invalidSetting(`${key} must be a whole number of at most six digits`);
  }
  return text === undefined ? undefined : Number(text);
}

export function invalidSetting(problem: string, hint = "Check DATABASE_URL and the PG variables."): MeshError {
  return new MeshError(`PostgreSQL's connection settings cannot be used: ${problem}.`, {
    code: "INVALID_CONFIG",
    hint,
  });
}

function readService(name: string, env: Env): Settings {
  const systemFolders = env.PGSYSCONFDIR ? [env.PGSYSCONFDIR] : SYSTEM_FOLDERS;
  const userFile = env.PGSERVICEFILE || join(homeOf(env), ".pg_service.conf");
  for (const file of [userFile, ...systemFolders.map((folder) => join(folder, "pg_service.conf"))]) {
    const settings = findService(name, file);
    if (settings) {
      return settings;
    }
  }
  throw invalidSetting(`the service "${name}" is defined neither in ${userFile} nor in the system's pg_service.conf`);
}

/** The file looks like INI, but a value has no quotes or comments, so an INI parser would change a password. */
function findService(name: string, file: string): Settings | undefined {
  const lines = (readIfPresent(file) ?? "").split("\n").map((line) => line.trim());
  const header = lines.findIndex((line) => line.startsWith(`[${name}]`));
  if (header < 0) {
    return undefined;
  }
  const settings: Settings = {};
  for (let number = header + 1; number < lines.length && !lines[number]?.startsWith("["); number++) {
    const line = lines[number];
    if (!line || line.startsWith("#")) {
      continue;
    }
    const [, key = "", value] = /^(\w+)=(.*)$/.exec(line) ?? [];
    if (!isKeyword(key) || key === "service") {
      throw invalidSetting(`line ${number + 1} of ${file} is not a setting`, "Write it like host=db, with no spaces.");
    }
    if (value) {
      settings[key] ??= value;
    }
  }
  return settings;
}
