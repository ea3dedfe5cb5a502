import { join } from "node:path";
import { portOf } from "../protocol/addresses.js";
import { isObject, tryParseJson } from "../protocol/json.js";
import type { Env } from "../system/env.js";
import { readIfPresent, replaceFile } from "../system/files.js";
import { tlsFolder } from "../tls/config.js";

// The settings that a registry with --tls-auto was last launched with, so that it can come back the same.

const FORMAT = 1;
const REMEMBERED = ["HOST", "MCP_MESH_TLS_TTL", "MCP_MESH_TRUST_DOMAIN"];

export function rememberTlsSettings(registryUrl: string, env: Env): void {
  const variables = Object.fromEntries(REMEMBERED.map((name) => [name, env[name] || undefined]));
  replaceFile(fileFor(registryUrl, env), `${JSON.stringify({ format: FORMAT, variables })}\n`);
}

/** Undefined if no such registry has run at this port. A damaged file still shows that one has. */
export function recallTlsSettings(registryUrl: string, env: Env): Env | undefined {
  const text = readIfPresent(fileFor(registryUrl, env));
  if (text === undefined) {
    return undefined;
  }
  const stored = tryParseJson(text);
  const variables = isObject(stored) && stored.format === FORMAT && isObject(stored.variables) ? stored.variables : {};
  const names = REMEMBERED.filter((name) => typeof variables[name] === "string");
  return Object.fromEntries(names.map((name) => [name, String(variables[name])]));
}

function fileFor(registryUrl: string, env: Env): string {
  return join(tlsFolder(env), `registry-${portOf(new URL(registryUrl))}.json`);
}
