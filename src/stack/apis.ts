import { checkAuth } from "../openapi/auth-checks.js";
import { locate, sourceOf } from "../openapi/source.js";
import { type ApiAuth, type ApiSpec, type ClientCredentials, METHODS, type OperationFilter } from "../openapi/spec.js";
import { isObject } from "../protocol/json.js";
import type { ApiEntry } from "../supervisor/plan.js";
import { expandHome } from "./command.js";
import type { Field } from "./field.js";
import { MEMBER_KEYS, readHeaders, readMember, readUrl } from "./members.js";
import type { Scope } from "./scope.js";

export const API_KEYS = ["spec", "baseUrl", "allowRefs", "include", "exclude", "auth", "headers", ...MEMBER_KEYS];
const URL_HINT = "Write it like https://host/v1. Credentials go under `auth`.";

/** One entry of `openapi`. */
export function readApi(name: string, field: Field, scope: Scope): ApiEntry {
  const { entry, settings } = readApiSettings(name, field, scope);
  const spec = field.get("spec");
  const written = placeIn(spec, scope);
  return { ...entry, cwd: scope.folder, api: { ...spec.attempt(() => sourceOf(written, scope.folder)), ...settings } };
}

/** All of such an entry but its description, which need not be there for this. */
export function readApiSettings(
  name: string,
  field: Field,
  scope: Scope,
): { entry: Omit<ApiEntry, "api">; settings: Omit<ApiSpec, "source"> } {
  field.allowOnly(API_KEYS);
  if (!field.get("spec").given) {
    field.fail("an API needs a `spec`, which is the file or the URL of its description");
  }
  const allowed = field.get("allowRefs").oneOrMore();
  const { entry, tags, allow } = readMember(name, field, scope);
  const settings = {
    baseUrl: field.get("baseUrl").given && readUrl(field.get("baseUrl"), scope, URL_HINT),
    allowRefs: allowed.map((item) => {
      const written = placeIn(item, scope);
      return item.attempt(() => locate(written, scope.folder));
    }),
    include: readFilter(field.get("include"), scope),
    exclude: readFilter(field.get("exclude"), scope),
    auth: readAuth(field.get("auth"), scope),
    headers: readHeaders(field.get("headers"), scope),
    tags,
    allow,
  };
  return { entry, settings };
}

function placeIn(field: Field, scope: Scope): string {
  return expandHome(scope.text(field).trim() || field.fail("expected a path or a URL"));
}

function readFilter(field: Field, scope: Scope): OperationFilter {
  field.allowOnly(["tags", "methods", "operations"]);
  // A list whose last line was deleted must not offer every operation.
  refuseBlanks(field);
  const listed = (key: string): Field[] | undefined =>
    field
      .get(key)
      .given?.oneOrMore()
      .map((item) => scope.filled(item));
  return {
    tags: listed("tags")?.map((item) => item.text()),
    methods: listed("methods")?.map((item) => item.choice(METHODS)),
    operations: listed("operations")?.map((item) => item.text()),
  };
}

function readAuth(field: Field, scope: Scope): ApiAuth {
  field.allowOnly(["apiKey", "bearer", "basic", "oauth"]);
  refuseBlanks(field);
  const secret = (each: Field): string => scope.text(each).trim();
  const apiKey = field.get("apiKey").given;
  const keys = isObject(apiKey?.value) ? apiKey.entries().map(([scheme, key]) => [scheme, secret(key)]) : undefined;
  const auth = {
    apiKey: keys ? Object.fromEntries(keys) : apiKey && secret(apiKey),
    bearer: field.get("bearer").given && secret(field.get("bearer")),
    basic: field.get("basic").given && readBasic(field.get("basic"), scope),
    oauth: field.get("oauth").given && readClient(field.get("oauth"), scope),
  };
  return field.attempt(() => checkAuth(auth));
}

function readBasic(field: Field, scope: Scope): ApiAuth["basic"] {
  field.allowOnly(["username", "password"]);
  return { username: textOrEmpty(field.get("username"), scope), password: textOrEmpty(field.get("password"), scope) };
}

function readClient(field: Field, scope: Scope): ClientCredentials {
  field.allowOnly(["clientId", "clientSecret", "tokenUrl", "scope"]);
  const scopes = field.get("scope").given?.oneOrMore();
  return {
    clientId: textOrEmpty(field.get("clientId"), scope),
    clientSecret: textOrEmpty(field.get("clientSecret"), scope),
    tokenUrl: field.get("tokenUrl").given && readUrl(field.get("tokenUrl"), scope, URL_HINT),
    scope: scopes?.map((item) => scope.text(item)).join(" "),
  };
}

function refuseBlanks(block: Field): void {
  const fields = [block, ...block.entries().map(([, field]) => field)];
  fields.find(({ value }) => value === null)?.fail("it has no value", "Give it one, or remove the key.");
}

function textOrEmpty(field: Field, scope: Scope): string {
  return field.given ? scope.text(field) : "";
}
