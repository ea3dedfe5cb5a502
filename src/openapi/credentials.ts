// Which of the user's credentials each operation gets, and where in the request they go.
import { type Redact, redactorFor, urlProblem } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { isValidHeader } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import { type Description, listOf, objectOf, textOf } from "./description.js";
import type { Operation } from "./operations.js";
import type { ApiAuth, ApiSpec } from "./spec.js";
import { upgradeSecurityScheme } from "./swagger.js";

/** A value that the adapter adds to a request by itself. */
export interface Fixed {
  place: string;
  name: string;
  value: string;
}

/** Where to get an access token, and for what. */
export interface TokenNeed {
  tokenUrl: string;
  scope: string;
}

/** What one operation's requests carry. */
export class Grant {
  constructor(
    readonly fixed: Fixed[],
    readonly token?: TokenNeed,
    /** The schemes that the operation asks for, if nothing that was given fits them. */
    readonly unmet?: string,
  ) {}

  /** Whether the adapter sets this, so that no argument may. */
  sets(place: string, name: string): boolean {
    return this.fixed.some((each) => each.place === place && each.name.toLowerCase() === name.toLowerCase());
  }
}

type Supply = Fixed | TokenNeed;

export class Credentials {
  readonly #auth: ApiAuth;
  readonly #headers: Fixed[];
  readonly #schemes: Map<string, JsonObject>;
  readonly #usesSecurity: boolean;

  /** `operations` are all that the description has, whatever the filters say. */
  constructor(
    { auth = {}, headers = {} }: ApiSpec,
    { root, isSwagger, follow }: Description,
    operations: readonly Operation[],
  ) {
    const alternatives = operations.flatMap(({ written }) => listOf(written.security));
    this.#usesSecurity = alternatives.some((needs) => Object.keys(objectOf(needs)).length > 0);
    this.#auth = auth;
    this.#headers = Object.entries(headers).map(([name, value]) => ({ place: "header", name, value }));
    const written = objectOf(isSwagger ? root.securityDefinitions : objectOf(root.components).securitySchemes);
    const read = (scheme: unknown): JsonObject => (isSwagger ? upgradeSecurityScheme(follow(scheme)) : follow(scheme));
    this.#schemes = new Map(Object.entries(written).map(([name, scheme]) => [name, read(scheme)]));
    this.#checkKeys();
  }

  /** `security` is the operation's list of alternatives. */
  grantFor(security: unknown, server: URL): Grant {
    if (!Array.isArray(security) && !this.#usesSecurity) {
      // Many descriptions, GitHub's among them, do not say what any operation needs.
      const key = [...this.#schemes.keys()].map((name) => this.#apiKey(name, true)).find(Boolean);
      const authorization = this.#bearer([], server) ?? this.#basic();
      return this.#grant([key, authorization].filter((supply) => supply !== undefined));
    }
    const alternatives = listOf(security).map((each) => Object.entries(objectOf(each)));
    for (const needs of alternatives.filter(({ length }) => length > 0)) {
      const keys = needs.filter(([name]) => this.#schemes.get(name)?.type === "apiKey");
      const supplies = needs.map(([name, scopes]) => this.#supply(name, listOf(scopes), server, keys.length === 1));
      if (supplies.every((supply) => supply !== undefined)) {
        return this.#grant(supplies);
      }
    }
    const isOpen = alternatives.length === 0 || alternatives.some(({ length }) => length === 0);
    const unmet = alternatives.map((needs) => needs.map(([name]) => name).join(" and ")).join(" or ");
    return new Grant(this.#headers, undefined, isOpen ? undefined : unmet);
  }

  #grant(supplies: Supply[]): Grant {
    const fixed = supplies.filter((supply) => "place" in supply);
    const token = supplies.find((supply) => "tokenUrl" in supply);
    return new Grant([...this.#headers, ...fixed], token);
  }

  #supply(name: string, scopes: unknown[], server: URL, takesSoleKey: boolean): Supply | undefined {
    const scheme = this.#schemes.get(name) ?? {};
    if (scheme.type === "apiKey") {
      const header = scheme.in === "header" ? textOf(scheme.name) : undefined;
      // Swagger 2 has no bearer scheme, so its descriptions call that an API key.
      const bearer = header?.toLowerCase() === "authorization" ? this.#bearer(scopes, server) : undefined;
      return this.#apiKey(name, takesSoleKey) ?? bearer ?? this.#header(header);
    }
    const kind = scheme.type === "http" ? textOf(scheme.scheme)?.toLowerCase() : textOf(scheme.type);
    const isBearer = ["bearer", "oauth2", "openIdConnect"].includes(kind ?? "");
    const supply = isBearer ? this.#bearer(scopes, server, scheme) : undefined;
    return supply ?? (kind === "basic" ? this.#basic() : undefined) ?? this.#header("authorization");
  }

  #header(wanted: string | undefined): Fixed | undefined {
    return this.#headers.find(({ name }) => name.toLowerCase() === wanted?.toLowerCase());
  }

  #apiKey(schemeName: string, takesSoleKey: boolean): Fixed | undefined {
    const { apiKey = {} } = this.#auth;
    const scheme = this.#schemes.get(schemeName) ?? {};
    const soleKey = takesSoleKey && typeof apiKey === "string" ? apiKey : undefined;
    const value = typeof apiKey === "object" && Object.hasOwn(apiKey, schemeName) ? apiKey[schemeName] : soleKey;
    if (scheme.type !== "apiKey" || value === undefined) {
      return undefined;
    }
    const fixed = { place: textOf(scheme.in) ?? "", name: textOf(scheme.name) ?? "", value };
    if (fixed.place !== "query" && !(["header", "cookie"].includes(fixed.place) && isValidHeader(fixed.name, value))) {
      throw invalid(`The API key cannot be sent as the scheme "${schemeName}" says.`);
    }
    return fixed;
  }

  #basic(): Fixed | undefined {
    const { basic } = this.#auth;
    return basic && authorization(`Basic ${base64Pair(basic.username, basic.password)}`);
  }

  #bearer(scopes: unknown[], server: URL, scheme?: JsonObject): Supply | undefined {
    const { bearer, oauth } = this.#auth;
    if (!oauth) {
      return bearer === undefined ? undefined : authorization(`Bearer ${bearer}`);
    }
    const tokenUrlOf = (each: unknown): string | undefined =>
      textOf(objectOf(objectOf(objectOf(each).flows).clientCredentials).tokenUrl);
    const written = oauth.tokenUrl ?? [scheme, ...this.#schemes.values()].map(tokenUrlOf).find(Boolean);
    const base = server.href.replace(/\/?(\?.*)?$/s, "/");
    const tokenUrl = written && URL.canParse(written, base) ? new URL(written, base).href : "";
    if (urlProblem(tokenUrl)) {
      throw invalid(
        "The description names no token URL for client credentials.",
        "Give it with --token-url, or with `tokenUrl` in a stack file.",
      );
    }
    return { tokenUrl, scope: oauth.scope ?? scopes.flatMap((scope) => textOf(scope) ?? []).join(" ") };
  }

  /** A key with no place to go would otherwise show only as a 401. */
  #checkKeys(): void {
    const { apiKey = {} } = this.#auth;
    const names = [...this.#schemes].filter(([, { type }]) => type === "apiKey").map(([name]) => name);
    const stray = typeof apiKey === "object" ? Object.keys(apiKey).find((name) => !names.includes(name)) : undefined;
    if (names.length === 0 && (typeof apiKey === "string" || stray !== undefined)) {
      throw invalid(
        "An API key is given, but the description does not say where one goes.",
        "Name its header with --header-env, or under `headers` in a stack file.",
      );
    }
    if (stray !== undefined) {
      throw invalid(`The description has no API key scheme "${stray}".`, `It has ${names.join(", ")}.`);
    }
  }
}

export function base64Pair(name: string, password: string): string {
  return Buffer.from(`${name}:${password}`).toString("base64");
}

/** Hides every secret of a spec, and these too, in text that an API or a token server wrote. */
export function secretsRedactor({ auth = {}, headers = {}, baseUrl }: ApiSpec, more: readonly string[] = []): Redact {
  const { apiKey = {}, bearer, basic, oauth } = auth;
  const secrets = [
    ...more,
    ...(typeof apiKey === "string" ? [apiKey] : Object.values(apiKey)),
    ...Object.values(headers).flatMap((value) => [value, value.replace(/^\w+ /, "")]),
    bearer,
    // Some APIs take their key as the name, with no password.
    ...(basic ? [basic.password || basic.username, base64Pair(basic.username, basic.password)] : []),
    oauth?.clientSecret,
  ];
  // It hides the values of a URL's query in each spelling that a server may give them.
  const url = new URL(baseUrl ?? "http://localhost");
  for (const secret of secrets) {
    url.searchParams.append("secret", secret ?? "");
  }
  return redactorFor(url);
}

function authorization(value: string): Fixed {
  return { place: "header", name: "authorization", value };
}

function invalid(message: string, hint?: string): MeshError {
  return new MeshError(message, { code: "INVALID_CONFIG", hint });
}
