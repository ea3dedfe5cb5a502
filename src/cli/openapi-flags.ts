import { basename, dirname, extname } from "node:path";
import { Flags, type Interfaces } from "@oclif/core";
import { checkAuth } from "../openapi/auth-checks.js";
import { locate, sourceOf } from "../openapi/source.js";
import { type ApiAuth, type ApiSpec, isWebAddress, METHODS, type Method } from "../openapi/spec.js";
import { urlProblem } from "../protocol/addresses.js";
import { MeshError, messageOf } from "../protocol/errors.js";
import { isValidHeader } from "../protocol/headers.js";
import { toLabel } from "../protocol/names.js";
import { nameOfUrl } from "../stack/server-names.js";
import type { ApiEntry } from "../supervisor/plan.js";
import type { Env } from "../system/env.js";

const helpGroup = "OPENAPI";
const one = (summary: string, helpValue: string, needs = "openapi") =>
  Flags.string({ summary, helpValue, helpGroup, dependsOn: [needs] });
const several = (summary: string, helpValue: string) =>
  Flags.string({ summary, helpValue, helpGroup, dependsOn: ["openapi"], multiple: true, multipleNonGreedy: true });

export const openapiFlags = {
  openapi: Flags.string({
    summary: "Bring a REST API into the mesh, from its OpenAPI or Swagger description.",
    helpValue: "FILE|URL",
    helpGroup,
  }),
  "base-url": one("Where the API is. Default: the description's first server.", "URL"),
  tag: several("Offer only the operations with this tag.", "TAG"),
  method: several("Offer only the operations with this HTTP method.", "METHOD"),
  operation: several("Offer only the operations with this id. * stands for any text.", "ID"),
  "exclude-tag": several("Leave out the operations with this tag.", "TAG"),
  "exclude-method": several("Leave out the operations with this HTTP method.", "METHOD"),
  "exclude-operation": several("Leave out the operations with this id.", "ID"),
  "allow-ref": several("Let a $ref lead into this folder, or to URLs that start with this.", "DIR|URL"),
  "api-key-env": several("The variable that holds the API key, or that of one security scheme.", "[SCHEME=]NAME"),
  "bearer-env": one("The variable that holds a bearer token.", "NAME"),
  "basic-env": one("The variable that holds USER:PASSWORD.", "NAME"),
  "header-env": several("Send a header, with the value of this variable.", "HEADER=NAME"),
  "client-id-env": one("The variable that holds the id for OAuth client credentials.", "NAME", "client-secret-env"),
  "client-secret-env": Flags.string({
    summary: "The variable that holds that client's secret.",
    helpValue: "NAME",
    helpGroup,
    dependsOn: ["openapi", "client-id-env"],
  }),
  "token-url": one("Where that client gets its tokens. Default: as the description says.", "URL", "client-id-env"),
  scope: one("The scopes that it asks for. Default: those of each operation.", "SCOPES", "client-id-env"),
};

type ApiFlags = Interfaces.InferredFlags<typeof openapiFlags>;

/** Credentials are named by their variables, because a command line is public. */
export function parseApiFlags(description: string, flags: ApiFlags, env: Env): ApiEntry {
  const folder = process.cwd();
  const api: ApiSpec = {
    ...withFlag("openapi", () => sourceOf(description, folder)),
    baseUrl: checkedUrl("base-url", flags["base-url"]),
    allowRefs: flags["allow-ref"]?.map((place) => withFlag("allow-ref", () => locate(place, folder))),
    include: { tags: flags.tag, methods: methodsIn("method", flags.method), operations: flags.operation },
    exclude: {
      tags: flags["exclude-tag"],
      methods: methodsIn("exclude-method", flags["exclude-method"]),
      operations: flags["exclude-operation"],
    },
    auth: checkAuth(authOf(flags, env)),
    headers: Object.fromEntries((flags["header-env"] ?? []).map((text) => headerOf(text, env))),
  };
  return { name: nameOf(api.source), file: isWebAddress(api.source) ? "--openapi URL" : api.source, api };
}

/** The host of a URL, or a file's name. For a file such as openapi.yaml, its folder's. */
function nameOf(source: string): string {
  if (isWebAddress(source)) {
    return nameOfUrl(new URL(source), "api");
  }
  const stem = basename(source, extname(source)).replace(/[._-]?(openapi|swagger)$/i, "");
  return toLabel(stem || basename(dirname(source)));
}

function authOf(flags: ApiFlags, env: Env): ApiAuth {
  const read = (flag: "bearer-env" | "basic-env" | "client-id-env" | "client-secret-env"): string | undefined =>
    flags[flag] === undefined ? undefined : variable(flag, flags[flag], env);
  const [username, ...password] = read("basic-env")?.split(":") ?? [];
  if (username !== undefined && password.length === 0) {
    throw usage("basic-env", "the variable must hold USER:PASSWORD");
  }
  const clientId = read("client-id-env");
  const client = {
    clientSecret: read("client-secret-env") ?? "",
    tokenUrl: checkedUrl("token-url", flags["token-url"]),
  };
  return {
    apiKey: flags["api-key-env"] && apiKeysOf(flags["api-key-env"], env),
    bearer: read("bearer-env"),
    basic: username === undefined ? undefined : { username, password: password.join(":") },
    oauth: clientId === undefined ? undefined : { clientId, ...client, scope: flags.scope },
  };
}

function apiKeysOf(texts: string[], env: Env): ApiAuth["apiKey"] {
  const [first = ""] = texts;
  if (texts.length === 1 && !first.includes("=")) {
    return variable("api-key-env", first, env);
  }
  return Object.fromEntries(texts.map((text) => assignment("api-key-env", text, env)));
}

function headerOf(text: string, env: Env): [string, string] {
  const [name, value] = assignment("header-env", text, env);
  if (!isValidHeader(name, value) || /[^\t -~]/.test(value)) {
    throw usage("header-env", "a header needs a name that HTTP allows, and one line of ASCII as its value");
  }
  return [name, value];
}

function assignment(flag: string, text: string, env: Env): [string, string] {
  const [, key, name = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (key === undefined) {
    throw usage(flag, `expected ${flag === "header-env" ? "HEADER" : "SCHEME"}=NAME`);
  }
  return [key, variable(flag, name, env)];
}

/** The error repeats only what looks like a variable's name, in case the secret itself was given. */
function variable(flag: string, name: string, env: Env): string {
  const value = Object.hasOwn(env, name) ? env[name]?.trim() : undefined;
  if (value) {
    return value;
  }
  const which = /^[A-Z]+\d{0,2}(_[A-Z]+\d{0,2})*$/.test(name) ? `the variable ${name}` : "the variable that it names";
  const hint = "Give the variable's name, not its value. Export it, or pass it with --env-file.";
  throw usage(flag, `${which} is not set, or is empty`, hint);
}

function methodsIn(flag: string, words: string[] | undefined): Method[] | undefined {
  return words
    ?.flatMap((word) => word.toLowerCase().split(","))
    .map((word) => {
      const method = METHODS.find((each) => each === word.trim());
      if (!method) {
        throw usage(flag, `expected one of ${METHODS.join(", ")}`);
      }
      return method;
    });
}

function checkedUrl(flag: string, url: string | undefined): string | undefined {
  const problem = url !== undefined && urlProblem(url);
  if (problem) {
    throw usage(flag, `the URL ${problem}`);
  }
  return url;
}

function withFlag<T>(flag: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw usage(flag, messageOf(error).replace(/\.$/, ""));
  }
}

function usage(flag: string, problem: string, hint?: string): MeshError {
  return new MeshError(`--${flag}: ${problem}.`, { code: "INVALID_INPUT", hint });
}
