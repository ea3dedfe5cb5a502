import { join, resolve } from "node:path";
import { MeshError } from "../../protocol/errors.js";
import { ALLOW_RULE } from "../../protocol/identity.js";
import { type Env, readEnv, setting } from "../../system/env.js";
import { findHome } from "../../system/home.js";
import { OtelEnv } from "../../system/otel-env.js";
import { readTracingConfig, type TracingConfig } from "../../system/tracing-config.js";
import { type OtlpConfig, otlpVariables, readOtlpConfig } from "./otlp-config.js";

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

const invalid = (message: string, hint: string): MeshError => new MeshError(message, { code: "INVALID_CONFIG", hint });

export function readTracesConfig(env: Env): TracesConfig {
  const otel = new OtelEnv(env);
  const tracing = readTracingConfig(env, otel);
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

  const exporters = chooseExporters(env, otel, tracing, {
    type: vars.TRACE_EXPORTER_TYPE,
    endpoint: vars.TELEMETRY_ENDPOINT,
  });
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
    ...exporters,
    pretty: vars.TRACE_PRETTY_OUTPUT ?? true,
    jsonFolder: resolve(vars.TRACE_JSON_OUTPUT_DIR ?? join(findHome(env).root, "traces")),
  };
}

/** What our own variables choose wins. Then OpenTelemetry's have no say in which exporters run. */
function chooseExporters(
  env: Env,
  otel: OtelEnv,
  { enabled, otelExporters }: TracingConfig,
  own: { type: TracesConfig["exporter"] | undefined; endpoint: string | undefined },
): Pick<TracesConfig, "exporter" | "otlp"> {
  const ownChoice = own.type ?? (enabled && own.endpoint ? "otlp" : undefined);
  if (ownChoice) {
    otel.ignore(["OTEL_TRACES_EXPORTER"], `${own.type ? "TRACE_EXPORTER_TYPE" : "TELEMETRY_ENDPOINT"} is set`);
  }
  const hasEndpoint = own.endpoint !== undefined || otlpVariables(otel).some((name) => name.endsWith("_ENDPOINT"));
  if (ownChoice === "otlp" && !hasEndpoint) {
    throw invalid(
      "The otlp exporter needs TELEMETRY_ENDPOINT or OTEL_EXPORTER_OTLP_ENDPOINT.",
      "Set one to a URL such as http://localhost:4318.",
    );
  }

  const wantsOtlp = ownChoice ? hasEndpoint && ["otlp", "multi"].includes(ownChoice) : otelExporters.includes("otlp");
  if (!wantsOtlp) {
    otel.ignore(otlpVariables(otel), hasEndpoint ? "the otlp exporter is not chosen" : "no endpoint is set");
  }
  const otlp = wantsOtlp ? readOtlpConfig(env, otel, own.endpoint) : undefined;
  const standardChoice = otelExporters.includes("console") ? "console" : otlp && "otlp";
  return { exporter: ownChoice ?? standardChoice ?? "none", otlp };
}
