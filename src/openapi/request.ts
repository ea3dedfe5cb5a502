// Puts a call's arguments into an HTTP request. They stay data: none can change the host, the path's shape or another header.
import { writeJson } from "../protocol/exact-json.js";
import { type HeaderMap, isValidHeader } from "../protocol/headers.js";
import type { JsonObject } from "../protocol/json.js";
import { VERSION } from "../version.js";
import { encodeBody, type Payload } from "./bodies.js";
import { objectOf } from "./description.js";
import type { Endpoint, Parameter, Place } from "./endpoint.js";
import { asItIs, expand, invalidArguments, joinPairs, type Pair, pairsOf, percentEncode } from "./styles.js";

export interface ApiRequest {
  method: string;
  origin: string;
  /** With its query, and exactly as it is sent. */
  path: string;
  headers: HeaderMap;
  payload: Payload | undefined;
}

type Given = [parameter: Parameter, value: unknown];

/** `args` have been checked against the tool's schema. */
export function buildRequest(endpoint: Endpoint, args: JsonObject): ApiRequest {
  const { operation, server, parameters, grant, accept } = endpoint;
  const givenIn = (place: Place): Given[] =>
    parameters
      .filter((parameter) => parameter.place === place && Object.hasOwn(args, parameter.argument))
      .map((parameter) => [
        parameter,
        parameter.asJson ? writeJson(args[parameter.argument]) : args[parameter.argument],
      ]);
  const fixedIn = (place: Place): Pair[] =>
    grant.fixed.filter((each) => each.place === place).map(({ name, value }) => [name, value]);

  // Some descriptions tell operations apart by a fragment, or put a fixed query into the path.
  const [template = "", ownQuery = ""] = operation.path.replace(/#.*/s, "").split("?");
  const written = [server.search.slice(1), fillTemplate(ownQuery, givenIn("path"))];
  const reserved = [...new URLSearchParams(written.join("&")).keys()];
  const query = [...written, joinPairs(pairsFor(givenIn("query"), endpoint, reserved)), credentialQuery(endpoint)];
  const search = query.filter((part) => part !== "").join("&");
  const path = server.pathname.replace(/\/$/, "") + fillPath(template, givenIn("path"));

  const cookies = [...pairsFor(givenIn("cookie"), endpoint), ...fixedIn("cookie")];
  const headers = new Map<string, string>([
    ["accept", accept],
    ["user-agent", `meshctl/${VERSION}`],
  ]);
  for (const [name, value] of [...givenIn("header").map(headerOf), ...fixedIn("header")]) {
    headers.set(name.toLowerCase(), value);
  }
  if (cookies.length > 0) {
    headers.set("cookie", [headers.get("cookie") ?? [], joinPairs(cookies, "; ")].flat().join("; "));
  }
  return {
    method: operation.method.toUpperCase(),
    origin: server.origin,
    path: search ? `${path}?${search}` : path,
    headers: Object.fromEntries(headers),
    payload: payloadOf(endpoint, args),
  };
}

/** The API keys that go into the query. `present` are the names that it has already. */
export function credentialQuery({ grant }: Endpoint, present?: URLSearchParams): string {
  const keys = grant.fixed.filter(({ place, name }) => place === "query" && !present?.has(name));
  return joinPairs(keys.map(({ name, value }) => [percentEncode(name), percentEncode(value)]));
}

function fillPath(template: string, given: Given[]): string {
  const segments = template.replace(/^\/?/, "/").split(/\/(?![^{]*\})/);
  const filled = segments.map((segment) => {
    const text = fillTemplate(segment, given);
    // Escaping does not help here: servers and proxies decode a path before they resolve its dots.
    const steps = text.replace(/%2e/gi, ".").split(/%2f|%5c/i);
    if (segment.includes("{") && (text === "" || steps.some((step) => /^\.\.?($|;|%3b)/i.test(step)))) {
      throw invalidArguments(`the value for ${segment} must not be empty, or have "." or ".." as a step of a path`);
    }
    return text;
  });
  return filled.join("/");
}

function fillTemplate(template: string, given: Given[]): string {
  return template.replace(/\{([^{}]+)\}|[^{!-~]+/g, (text, name: string | undefined) => {
    const [parameter, value] = given.find(([each]) => each.name === name) ?? [];
    return parameter ? expand(parameter.name, value, parameter, percentEncode) : percentEncode(text);
  });
}

/** An exploded object's keys become names of their own, which must not stand in for a credential or another parameter. */
function pairsFor(given: Given[], { parameters, grant }: Endpoint, reserved: string[] = []): Pair[] {
  return given.flatMap(([parameter, value]) => {
    const { name, place, argument } = parameter;
    const others = parameters.filter((other) => other.place === place).map((other) => other.name);
    const pairs = pairsOf(name, value, parameter);
    for (const key of pairs.map(([encoded]) => decodeURIComponent(encoded)).filter((each) => each !== name)) {
      const stem = key.replace(/\[.*/s, "");
      if (grant.sets(place, stem) || others.includes(key) || reserved.includes(stem)) {
        throw invalidArguments(`${argument} must not have the key "${key}", which is another parameter's name`);
      }
    }
    return pairs;
  });
}

function headerOf([parameter, value]: Given): Pair {
  const text = expand(parameter.name, value, parameter, asItIs);
  if (!isValidHeader(parameter.name, text) || /[^\t -~]/.test(text)) {
    throw invalidArguments(`${parameter.argument} goes into a header, so it must be one line of ASCII`);
  }
  return [parameter.name, text];
}

function payloadOf({ body }: Endpoint, args: JsonObject): Payload | undefined {
  if (!body) {
    return undefined;
  }
  if (body.argument) {
    return Object.hasOwn(args, body.argument) ? encodeBody(args[body.argument], body) : undefined;
  }
  const fields = objectOf(objectOf(body.schema).properties);
  const given = Object.entries(args).filter(([name]) => Object.hasOwn(fields, name));
  return given.length > 0 || body.required ? encodeBody(Object.fromEntries(given), body) : undefined;
}
