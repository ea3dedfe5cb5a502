import { hasSplitPassword } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { type Env, readEnv, setting } from "./env.js";
import { OtelEnv, type OtelVariable } from "./otel-env.js";

export interface TracingConfig {
  /** Agents begin traces unasked. */
  enabled: boolean;
  /** The share of calls that begin a trace. */
  sampleRate: number;
  /** If not, `sampleRate` also decides for a `traceparent` from outside the mesh, whatever that says. */
  parentBased: boolean;
  propagators: { tracecontext: boolean; baggage: boolean };
  /** OpenTelemetry's attributes for this process. */
  resource: Record<string, string> | undefined;
  /** The exporters that OpenTelemetry's variables ask for. Only a registry runs them. */
  otelExporters: ("otlp" | "console")[];
  /** Set only by our own switch, because REDIS_URL is often an agent's own. */
  redisUrl: string | undefined;
  /** For the log at the start: the variables that are set and have no effect. */
  warnings: string[];
}

const SAMPLERS = [
  "always_on",
  "always_off",
  "traceidratio",
  "parentbased_always_on",
  "parentbased_always_off",
  "parentbased_traceidratio",
] as const;
const SAMPLING: OtelVariable[] = ["OTEL_TRACES_SAMPLER", "OTEL_TRACES_SAMPLER_ARG"];

export function readTracingConfig(env: Env, otel = new OtelEnv(env)): TracingConfig {
  const vars = readEnv(
    {
      MCP_MESH_DISTRIBUTED_TRACING_ENABLED: setting.flag,
      MCP_MESH_TRACE_SAMPLE_RATE: setting.text,
    },
    env,
  );
  const ownSwitch = vars.MCP_MESH_DISTRIBUTED_TRACING_ENABLED;
  const ownRate =
    vars.MCP_MESH_TRACE_SAMPLE_RATE === undefined ? undefined : parseShare(vars.MCP_MESH_TRACE_SAMPLE_RATE);
  if (vars.MCP_MESH_TRACE_SAMPLE_RATE !== undefined && ownRate === undefined) {
    throw new MeshError("MCP_MESH_TRACE_SAMPLE_RATE must be a number from 0 to 1.", { code: "INVALID_CONFIG" });
  }

  if (ownSwitch === false) {
    const exporting = otel.names.filter((name) => name.includes("EXPORTER"));
    otel.ignore([...SAMPLING, ...exporting], "MCP_MESH_DISTRIBUTED_TRACING_ENABLED is false");
  }
  if (ownRate !== undefined) {
    otel.ignore(SAMPLING, "MCP_MESH_TRACE_SAMPLE_RATE is set");
  }
  const sampler = readSampler(otel);
  const otelExporters = readExporters(otel);
  const enabled = ownSwitch ?? (otelExporters.length > 0 || sampler !== undefined);
  const propagators = otel.choices("OTEL_PROPAGATORS", ["tracecontext", "baggage", "none"]);
  return {
    enabled,
    sampleRate: enabled ? (ownRate ?? sampler?.rate ?? 1) : 0,
    parentBased: sampler?.parentBased ?? true,
    propagators: {
      tracecontext: propagators?.includes("tracecontext") ?? true,
      baggage: propagators?.includes("baggage") ?? true,
    },
    resource: otel.resource(),
    otelExporters,
    redisUrl: ownSwitch ? redisUrlIn(env) : undefined,
    warnings: otel.warnings,
  };
}

function readSampler(otel: OtelEnv): { rate: number; parentBased: boolean } | undefined {
  const name = otel.choice("OTEL_TRACES_SAMPLER", SAMPLERS);
  if (!name?.endsWith("traceidratio")) {
    otel.ignore(["OTEL_TRACES_SAMPLER_ARG"], "OTEL_TRACES_SAMPLER names no sampler that takes a ratio");
  }
  if (!name) {
    return undefined;
  }
  const ratio = otel.read("OTEL_TRACES_SAMPLER_ARG", "a number from 0 to 1", parseShare) ?? 1;
  return { rate: name.endsWith("always_off") ? 0 : ratio, parentBased: name.startsWith("parentbased_") };
}

function readExporters(otel: OtelEnv): TracingConfig["otelExporters"] {
  if (otel.get("OTEL_TRACES_EXPORTER") === undefined) {
    return otel.names.some((name) => name.endsWith("_ENDPOINT")) ? ["otlp"] : [];
  }
  const named = otel.choices("OTEL_TRACES_EXPORTER", ["otlp", "console", "none"]) ?? [];
  return named.filter((name) => name !== "none");
}

function parseShare(text: string): number | undefined {
  const share = Number(text);
  return share >= 0 && share <= 1 ? share : undefined;
}

export function redisUrlIn(env: Env): string | undefined {
  const { REDIS_URL: url } = readEnv({ REDIS_URL: setting.text }, env);
  return url ? checkRedisUrl(escapePassword(url, env.REDIS_PASSWORD)) : undefined;
}

function checkRedisUrl(url: string): string {
  if (!(/^rediss?:\/\//.test(url) && URL.canParse(url))) {
    // The text is not repeated, because it may hold a password.
    throw new MeshError("REDIS_URL is not a redis:// or rediss:// URL.", {
      code: "INVALID_CONFIG",
      hint: "Write it like redis://localhost:6379, or unset it to do without Redis.",
    });
  }
  if (hasSplitPassword(new URL(url))) {
    throw new MeshError("REDIS_URL has an @ after its host.", {
      code: "INVALID_CONFIG",
      hint: "In a password, write / as %2F, # as %23, ? as %3F and @ as %40.",
    });
  }
  return url;
}

/** Kubernetes and Compose can put REDIS_PASSWORD into a URL, but cannot escape it. */
function escapePassword(url: string, password: string | undefined): string {
  const unescaped = `redis://:${password}@`;
  if (!password || !url.startsWith(unescaped)) {
    return url;
  }
  return `redis://:${encodeURIComponent(password)}@${url.slice(unescaped.length)}`;
}
