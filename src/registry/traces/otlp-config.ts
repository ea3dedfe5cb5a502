// Where and how spans go to a collector: by our TELEMETRY_ variables, and else by OpenTelemetry's.
import { urlProblem } from "../../protocol/addresses.js";
import { MeshError } from "../../protocol/errors.js";
import { type HeaderMap, isValidHeader } from "../../protocol/headers.js";
import { LIMITS } from "../../protocol/limits.js";
import { checkUrl, type Env, readEnv, setting } from "../../system/env.js";
import { type OtelEnv, type OtelVariable, parsePairs } from "../../system/otel-env.js";

const PROTOCOLS = ["http/json", "http/protobuf", "grpc"] as const;
type OtlpProtocol = (typeof PROTOCOLS)[number];

export interface OtlpConfig {
  /** For gRPC, only its origin counts. */
  url: string;
  protocol: OtlpProtocol;
  headers: HeaderMap;
  timeoutMs: number;
  gzip: boolean;
  /** The paths of PEM files. */
  tlsFiles: { ca?: string; cert?: string; key?: string };
  /** Read for its proxy variables. */
  env: Env;
}

type Option =
  | "ENDPOINT"
  | "HEADERS"
  | "TIMEOUT"
  | "PROTOCOL"
  | "COMPRESSION"
  | "INSECURE"
  | "CERTIFICATE"
  | "CLIENT_CERTIFICATE"
  | "CLIENT_KEY";

const GRPC_PORT = "4317";
const HTTP_PORT = "4318";
const TRACES_PATH = "/v1/traces";
const DEFAULT_TIMEOUT_MS = 10_000;

const invalid = (message: string, hint: string): MeshError => new MeshError(message, { code: "INVALID_CONFIG", hint });

export function otlpVariables(otel: OtelEnv): OtelVariable[] {
  return otel.names.filter((name) => name.startsWith("OTEL_EXPORTER_OTLP_"));
}

/** Undefined if OpenTelemetry's variable for the endpoint holds no URL. */
export function readOtlpConfig(env: Env, otel: OtelEnv, ownEndpoint: string | undefined): OtlpConfig | undefined {
  const own = readEnv({ TELEMETRY_PROTOCOL: setting.text, TELEMETRY_HEADERS: setting.text }, env);
  const variable = (option: Option): OtelVariable => {
    const [forTraces, general] = formsOf(option);
    return otel.get(forTraces) === undefined ? general : forTraces;
  };
  if (ownEndpoint && otel.get(variable("ENDPOINT"))) {
    // The rest are for that other collector too, and its key must not go to this one.
    otel.ignore(otlpVariables(otel), "TELEMETRY_ENDPOINT is set");
  }
  if (own.TELEMETRY_PROTOCOL) {
    otel.ignore(formsOf("PROTOCOL"), "TELEMETRY_PROTOCOL is set");
  }
  if (own.TELEMETRY_HEADERS) {
    otel.ignore(formsOf("HEADERS"), "TELEMETRY_HEADERS is set");
  }

  const named = own.TELEMETRY_PROTOCOL
    ? ownProtocol(own.TELEMETRY_PROTOCOL)
    : otel.choice(variable("PROTOCOL"), PROTOCOLS);
  const insecure = otel.choice(variable("INSECURE"), ["true", "false"]) === "true";
  const url = ownEndpoint ? ownUrl(ownEndpoint) : standardUrl(otel, variable("ENDPOINT"), named, insecure);
  if (!url) {
    return undefined;
  }
  const standardHeaders = otel.read(variable("HEADERS"), "a list such as x-api-key=secret,x-team=mesh", parseHeaders);
  return {
    url,
    protocol: named ?? (new URL(url).port === GRPC_PORT ? "grpc" : "http/json"),
    headers: own.TELEMETRY_HEADERS ? ownHeaders(own.TELEMETRY_HEADERS) : (standardHeaders ?? {}),
    timeoutMs: otel.read(variable("TIMEOUT"), "a number of milliseconds", parseTimeout) ?? DEFAULT_TIMEOUT_MS,
    gzip: otel.choice(variable("COMPRESSION"), ["gzip", "none"]) === "gzip",
    tlsFiles: {
      ca: otel.get(variable("CERTIFICATE")),
      cert: otel.get(variable("CLIENT_CERTIFICATE")),
      key: otel.get(variable("CLIENT_KEY")),
    },
    env,
  };
}

/** The variable for traces, which wins, and that for all signals. */
function formsOf(option: Option): [OtelVariable, OtelVariable] {
  return [`OTEL_EXPORTER_OTLP_TRACES_${option}`, `OTEL_EXPORTER_OTLP_${option}`];
}

function ownUrl(endpoint: string): string {
  const base = checkUrl(endpoint, "TELEMETRY_ENDPOINT");
  return base.endsWith(TRACES_PATH) ? base : base + TRACES_PATH;
}

/** The endpoint for traces is used as it is, and that for all signals is a base. */
function standardUrl(
  otel: OtelEnv,
  name: OtelVariable,
  protocol: OtlpProtocol | undefined,
  insecure: boolean,
): string | undefined {
  if (otel.get(name) === undefined) {
    return `http://localhost:${protocol === "grpc" ? GRPC_PORT : HTTP_PORT}${TRACES_PATH}`;
  }
  return otel.read(name, "an http or https URL without credentials", (text) => {
    const spelled = text.includes("://") ? text : `${insecure ? "http" : "https"}://${text}`;
    if (urlProblem(spelled)) {
      return undefined;
    }
    const url = new URL(spelled);
    if (name === "OTEL_EXPORTER_OTLP_ENDPOINT") {
      url.pathname = url.pathname.replace(/\/$/, "") + TRACES_PATH;
    }
    return url.href;
  });
}

function ownProtocol(text: string): OtlpProtocol {
  const name = text.toLowerCase();
  const protocol = name === "http" ? "http/json" : PROTOCOLS.find((each) => each === name);
  if (!protocol) {
    throw invalid(`Traces cannot be exported over ${name}.`, "Set TELEMETRY_PROTOCOL to http, http/protobuf or grpc.");
  }
  return protocol;
}

/** Unlike OpenTelemetry's, these values are sent as they are written. */
function ownHeaders(text: string): HeaderMap {
  const headers = parseHeaders(text.replaceAll("%", "%25"));
  if (!headers) {
    // The text is not repeated, because it may hold a key.
    throw invalid("TELEMETRY_HEADERS is not a list of headers.", "Write it like x-api-key=secret,x-team=mesh.");
  }
  return headers;
}

function parseHeaders(text: string): HeaderMap | undefined {
  const pairs = parsePairs(text);
  if (!pairs?.every(([name, value]) => isValidHeader(name, value))) {
    return undefined;
  }
  return Object.fromEntries(pairs.map(([name, value]) => [name.toLowerCase(), value]));
}

/** The specification takes 0 for no limit. */
function parseTimeout(text: string): number | undefined {
  const longest = LIMITS.seconds * 1000;
  return /^\d+$/.test(text) ? Math.min(Number(text) || longest, longest) : undefined;
}
