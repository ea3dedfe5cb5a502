import { join, resolve } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import { type HeaderMap, isValidHeader } from "../../protocol/headers.js";
import { ALLOW_RULE } from "../../protocol/identity.js";
import { checkUrl, type Env, readEnv, setting } from "../../system/env.js";
import { findHome } from "../../system/home.js";
import { readTracingConfig, type TracingConfig } from "../../system/tracing-config.js";

export interface OtlpConfig {
  url: string;
  headers: HeaderMap;
  /** Read for its proxy variables. */
  env: Env;
}

export interface TracesConfig extends TracingConfig {
  maxTraces: number;
  maxBytes: number;
  retentionMs: number;
  /** A trace is complete after this long without a new span. */
  quietMs: number;
  /** The same for one that is known to lack spans. */
  timeoutMs: number;
  /** On TLS, access rules for who may read traces. */
  readers: string[];
  stats: boolean;
  /** Entries read from Redis at once. */
  batchSize: number;
  exporter: "none" | "console" | "json" | "stats" | "otlp" | "multi";
  pretty: boolean;
  jsonFolder: string;
  otlp: OtlpConfig | undefined;
}

const QUIET_MS = 5000;
const GRPC_PORT = "4317";

const invalid = (message: string, hint: string): MeshError => new MeshError(message, { code: "INVALID_CONFIG", hint });

export function readTracesConfig(env: Env): TracesConfig {
  const tracing = readTracingConfig(env);
  const vars = readEnv(
    {
      MCP_MESH_TRACE_MAX_TRACES: setting.count,
      MCP_MESH_TRACE_MAX_BYTES: setting.count,
      MCP_MESH_TRACE_RETENTION: setting.interval,
      MCP_MESH_TRACE_READERS: setting.list,
      TRACE_TIMEOUT: setting.interval,
      TRACE_ENABLE_STATS: setting.flag,
      TRACE_BATCH_SIZE: setting.count,
      TRACE_EXPORTER_TYPE: setting.oneOf("none", "console", "json", "stats", "otlp", "multi"),
      TRACE_PRETTY_OUTPUT: setting.flag,
      TRACE_JSON_OUTPUT_DIR: setting.text,
      TELEMETRY_ENDPOINT: setting.text,
    },
    env,
  );
  const readers = vars.MCP_MESH_TRACE_READERS ?? [];
  const odd = readers.find((rule) => !ALLOW_RULE.test(rule));
  if (odd) {
    throw invalid(
      `MCP_MESH_TRACE_READERS has the rule "${odd}".`,
      "Write each as entity/name, entity/* or a whole SPIFFE ID.",
    );
  }

  const endpoint = vars.TELEMETRY_ENDPOINT;
  const exporter = vars.TRACE_EXPORTER_TYPE ?? (tracing.enabled && endpoint ? "otlp" : "none");
  if (exporter === "otlp" && !endpoint) {
    throw invalid("The otlp exporter needs TELEMETRY_ENDPOINT.", "Set it to a URL such as http://localhost:4318.");
  }
  const timeoutMs = vars.TRACE_TIMEOUT ?? 300_000;
  return {
    ...tracing,
    maxTraces: vars.MCP_MESH_TRACE_MAX_TRACES ?? 10_000,
    maxBytes: vars.MCP_MESH_TRACE_MAX_BYTES ?? 32 * 1024 * 1024,
    retentionMs: vars.MCP_MESH_TRACE_RETENTION ?? 86_400_000,
    quietMs: Math.min(QUIET_MS, timeoutMs),
    timeoutMs,
    readers: ["*", ...readers],
    stats: vars.TRACE_ENABLE_STATS ?? true,
    batchSize: vars.TRACE_BATCH_SIZE ?? 500,
    exporter,
    pretty: vars.TRACE_PRETTY_OUTPUT ?? true,
    jsonFolder: resolve(vars.TRACE_JSON_OUTPUT_DIR ?? join(findHome(env).root, "traces")),
    otlp: endpoint && (exporter === "otlp" || exporter === "multi") ? readOtlp(endpoint, env) : undefined,
  };
}

function readOtlp(endpoint: string, env: Env): OtlpConfig {
  const vars = readEnv({ TELEMETRY_PROTOCOL: setting.text, TELEMETRY_HEADERS: setting.text }, env);
  const base = checkUrl(endpoint, "TELEMETRY_ENDPOINT");
  const protocol = vars.TELEMETRY_PROTOCOL?.toLowerCase() ?? (new URL(base).port === GRPC_PORT ? "grpc" : "http");
  if (protocol !== "http" && protocol !== "http/json") {
    throw invalid(
      `Traces cannot be exported as OTLP over ${protocol}, only as JSON over HTTP.`,
      "Set TELEMETRY_PROTOCOL=http, and TELEMETRY_ENDPOINT to the collector's HTTP port, which is usually 4318.",
    );
  }
  const url = base.endsWith("/v1/traces") ? base : `${base}/v1/traces`;
  return { url, headers: readHeaders(vars.TELEMETRY_HEADERS), env };
}

function readHeaders(text: string | undefined): HeaderMap {
  const pairs = (text?.split(",") ?? []).map((pair) => {
    const [, name = "", value] = /^\s*([^=]+?)\s*=\s*(.*?)\s*$/.exec(pair) ?? [];
    if (isValidHeader(name, value)) {
      return [name.toLowerCase(), value];
    }
    // The text is not repeated, because it may hold a key.
    throw invalid("TELEMETRY_HEADERS is not a list of headers.", "Write it like x-api-key=secret,x-team=mesh.");
  });
  return Object.fromEntries(pairs);
}
