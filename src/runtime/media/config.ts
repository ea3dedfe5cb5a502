import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseDuration } from "../../protocol/durations.js";
import { MeshError } from "../../protocol/errors.js";
import { LIMITS } from "../../protocol/limits.js";
import { checkUrl, type Env, parsed, readEnv, setting } from "../../system/env.js";

/** Python's runtime uses /tmp whatever TMPDIR says, and the two must agree. */
export const DEFAULT_ROOT = join(process.platform === "win32" ? tmpdir() : "/tmp", "mcp-mesh-media");
const DAY_MS = 86_400_000;

export interface StoreSettings {
  kind: "local" | "s3";
  root: string;
  prefix: string;
  bucket: string;
  /** Undefined for AWS itself. */
  endpoint: string | undefined;
  validate: boolean;
  maxBytes: number;
  /** How long a file is kept. With 0, it is kept for good. */
  ttlMs: number;
}

const variables = {
  MCP_MESH_MEDIA_STORAGE: setting.text,
  MCP_MESH_MEDIA_STORAGE_PATH: setting.text,
  MCP_MESH_MEDIA_STORAGE_BUCKET: setting.text,
  MCP_MESH_MEDIA_STORAGE_ENDPOINT: setting.text,
  MCP_MESH_MEDIA_STORAGE_VALIDATE: setting.flag,
  MCP_MESH_MEDIA_MAX_BYTES: parsed("a positive number of bytes", (text) =>
    /^[1-9]\d{0,14}$/.test(text) ? Number(text) : undefined,
  ),
  // Not `setting.duration`, which stops at the 23 days that a timer can wait.
  MCP_MESH_MEDIA_TTL: parsed("a number of seconds, or a duration such as 90s or 48h", parseDuration),
};

export function readStoreSettings(env: Env): StoreSettings {
  const vars = readEnv(variables, env);
  const endpoint = vars.MCP_MESH_MEDIA_STORAGE_ENDPOINT;
  // As in MCP Mesh, an empty prefix means none.
  const prefix = env.MCP_MESH_MEDIA_STORAGE_PREFIX ?? "media/";
  if (prefix.split("/").includes("..")) {
    throw new MeshError(`The media prefix "${prefix}" leads out of its store.`, { code: "INVALID_CONFIG" });
  }
  return {
    kind: vars.MCP_MESH_MEDIA_STORAGE?.toLowerCase() === "s3" ? "s3" : "local",
    root: resolve(vars.MCP_MESH_MEDIA_STORAGE_PATH ?? DEFAULT_ROOT),
    prefix,
    bucket: vars.MCP_MESH_MEDIA_STORAGE_BUCKET ?? "mcp-mesh-media",
    endpoint: endpoint && checkUrl(endpoint, "MCP_MESH_MEDIA_STORAGE_ENDPOINT"),
    validate: vars.MCP_MESH_MEDIA_STORAGE_VALIDATE ?? false,
    maxBytes: vars.MCP_MESH_MEDIA_MAX_BYTES ?? LIMITS.mediaBytes,
    ttlMs: vars.MCP_MESH_MEDIA_TTL ?? DAY_MS,
  };
}
