// OpenTelemetry's standard variables. Its specification asks for a warning and the default when a value is wrong, and
// they may be meant for another library in the same process, so none of them stops a start.
import { SPAN_LIMITS } from "../protocol/spans.js";
import { type Env, readEnv, setting } from "./env.js";

const VARIABLES = {
  OTEL_SDK_DISABLED: setting.text,
  OTEL_SERVICE_NAME: setting.text,
  OTEL_RESOURCE_ATTRIBUTES: setting.text,
  OTEL_PROPAGATORS: setting.text,
  OTEL_TRACES_SAMPLER: setting.text,
  OTEL_TRACES_SAMPLER_ARG: setting.text,
  OTEL_TRACES_EXPORTER: setting.text,
  OTEL_EXPORTER_OTLP_ENDPOINT: setting.text,
  OTEL_EXPORTER_OTLP_HEADERS: setting.text,
  OTEL_EXPORTER_OTLP_TIMEOUT: setting.text,
  OTEL_EXPORTER_OTLP_PROTOCOL: setting.text,
  OTEL_EXPORTER_OTLP_COMPRESSION: setting.text,
  OTEL_EXPORTER_OTLP_INSECURE: setting.text,
  OTEL_EXPORTER_OTLP_CERTIFICATE: setting.text,
  OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE: setting.text,
  OTEL_EXPORTER_OTLP_CLIENT_KEY: setting.text,
  OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: setting.text,
  OTEL_EXPORTER_OTLP_TRACES_HEADERS: setting.text,
  OTEL_EXPORTER_OTLP_TRACES_TIMEOUT: setting.text,
  OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: setting.text,
  OTEL_EXPORTER_OTLP_TRACES_COMPRESSION: setting.text,
  OTEL_EXPORTER_OTLP_TRACES_INSECURE: setting.text,
  OTEL_EXPORTER_OTLP_TRACES_CERTIFICATE: setting.text,
  OTEL_EXPORTER_OTLP_TRACES_CLIENT_CERTIFICATE: setting.text,
  OTEL_EXPORTER_OTLP_TRACES_CLIENT_KEY: setting.text,
};

export type OtelVariable = keyof typeof VARIABLES;

/** The `OTEL_` variables of one process, and what it has to tell its user about them. */
export class OtelEnv {
  /** Sentences for the log. They name variables but never hold their values, which may be keys. */
  readonly warnings: string[] = [];
  readonly #values: Partial<Record<OtelVariable, string>> = {};

  constructor(env: Env) {
    const given = Object.keys(env).filter((name) => name.startsWith("OTEL_") && env[name]?.trim());
    if (given.length === 0) {
      return;
    }
    this.#values = readEnv(VARIABLES, env);
    if (this.choice("OTEL_SDK_DISABLED", ["true", "false"]) === "true") {
      this.#values = {};
      this.#warn(
        given.filter((name) => name !== "OTEL_SDK_DISABLED"),
        "OTEL_SDK_DISABLED is true",
      );
      return;
    }
    this.#warn(
      given.filter((name) => !Object.hasOwn(VARIABLES, name)),
      "meshctl has no such setting",
    );
  }

  /** Those that are set and not ignored. */
  get names(): OtelVariable[] {
    return (Object.keys(this.#values) as OtelVariable[]).filter((name) => this.#values[name] !== undefined);
  }

  get(name: OtelVariable): string | undefined {
    return this.#values[name];
  }

  /** Treats these as unset from now on, and says why of those that were set. */
  ignore(names: OtelVariable[], reason: string): void {
    this.#warn(
      names.filter((name) => this.#values[name] !== undefined),
      reason,
    );
    for (const name of names) {
      this.#values[name] = undefined;
    }
  }

  /** `parse` gives undefined for a text that is not what is `expected`. */
  read<T>(name: OtelVariable, expected: string, parse: (text: string) => T | undefined): T | undefined {
    const text = this.get(name);
    const value = text === undefined ? undefined : parse(text);
    if (value === undefined) {
      this.ignore([name], `it must be ${expected}`);
    }
    return value;
  }

  choice<const T extends string>(name: OtelVariable, values: readonly T[]): T | undefined {
    return this.read(name, `one of ${values.join(", ")}`, (text) => values.find((each) => each === text.toLowerCase()));
  }

  /** The supported entries of a list. Undefined if it has none. */
  choices<const T extends string>(name: OtelVariable, values: readonly T[]): T[] | undefined {
    const supported = `a list of ${values.join(", ")}`;
    return this.read(name, supported, (text) => {
      const entries = new Set(
        text
          .toLowerCase()
          .split(/[\s,]+/)
          .filter(Boolean),
      );
      const known = values.filter((value) => entries.has(value));
      if (known.length > 0 && known.length < entries.size) {
        this.#warn([`part of ${name}`], `it must be ${supported}`);
      }
      return known.length > 0 ? known : undefined;
    });
  }

  /** The attributes of this process's resource, if it has any. */
  resource(): Record<string, string> | undefined {
    const most = SPAN_LIMITS.attributes - 1;
    const pairs = this.read("OTEL_RESOURCE_ATTRIBUTES", `at most ${most} pairs such as team=mesh,tier=1`, (text) => {
      const parsed = parsePairs(text);
      const fits = parsed && parsed.length <= most && parsed.every(([name]) => name.length <= SPAN_LIMITS.textLength);
      return fits ? parsed : undefined;
    });
    const serviceName = this.get("OTEL_SERVICE_NAME");
    const all = [...(pairs ?? []), ...(serviceName ? [["service.name", serviceName]] : [])];
    return all.length > 0 ? Object.fromEntries(all) : undefined;
  }

  #warn(names: string[], reason: string): void {
    if (names.length > 0) {
      this.warnings.push(`Ignoring ${names.join(", ")}: ${reason}.`);
    }
  }
}

/** Reads `name=value,name=value`, in which both sides are percent-encoded. Undefined if any pair is malformed. */
export function parsePairs(text: string): [string, string][] | undefined {
  const pairs: [string, string][] = [];
  for (const pair of text.split(",").filter((each) => each.trim())) {
    const equals = pair.indexOf("=");
    const name = pair.slice(0, Math.max(0, equals)).trim();
    if (!name) {
      return undefined;
    }
    try {
      pairs.push([decodeURIComponent(name), decodeURIComponent(pair.slice(equals + 1).trim())]);
    } catch {
      return undefined;
    }
  }
  return pairs;
}
