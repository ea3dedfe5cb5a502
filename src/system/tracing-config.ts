import { hasSplitPassword } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { type Env, readEnv, setting } from "./env.js";

export interface TracingConfig {
  /** The share of calls that begin a trace. A call that comes with a trace is recorded whatever this is. */
  sampleRate: number;
  enabled: boolean;
  /** Set only while tracing is enabled, because REDIS_URL is often an agent's own. */
  redisUrl: string | undefined;
}

export function readTracingConfig(env: Env): TracingConfig {
  const vars = readEnv(
    {
      MCP_MESH_DISTRIBUTED_TRACING_ENABLED: setting.flag,
      MCP_MESH_TRACE_SAMPLE_RATE: setting.text,
      REDIS_URL: setting.text,
    },
    env,
  );
  const rate = Number(vars.MCP_MESH_TRACE_SAMPLE_RATE ?? 1);
  if (!(rate >= 0 && rate <= 1)) {
    throw new MeshError("MCP_MESH_TRACE_SAMPLE_RATE must be a number from 0 to 1.", { code: "INVALID_CONFIG" });
  }
  const enabled = vars.MCP_MESH_DISTRIBUTED_TRACING_ENABLED ?? false;
  const redisUrl = enabled ? escapePassword(vars.REDIS_URL, env.REDIS_PASSWORD) : undefined;
  if (redisUrl && !(/^rediss?:\/\//.test(redisUrl) && URL.canParse(redisUrl))) {
    // The text is not repeated, because it may hold a password.
    throw new MeshError("REDIS_URL is not a redis:// or rediss:// URL.", {
      code: "INVALID_CONFIG",
      hint: "Write it like redis://localhost:6379, or unset it to send spans straight to the registry.",
    });
  }
  if (redisUrl && hasSplitPassword(new URL(redisUrl))) {
    throw new MeshError("REDIS_URL has an @ after its host.", {
      code: "INVALID_CONFIG",
      hint: "In a password, write / as %2F, # as %23, ? as %3F and @ as %40.",
    });
  }
  return { enabled, sampleRate: enabled ? rate : 0, redisUrl };
}

/** Kubernetes and Compose can put REDIS_PASSWORD into a URL, but cannot escape it. */
function escapePassword(url: string | undefined, password: string | undefined): string | undefined {
  const unescaped = `redis://:${password}@`;
  if (!password || !url?.startsWith(unescaped)) {
    return url;
  }
  return `redis://:${encodeURIComponent(password)}@${url.slice(unescaped.length)}`;
}
