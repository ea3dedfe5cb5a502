import { existsSync } from "node:fs";
import { resolve } from "node:path";
import {
  type HttpServer,
  type OAuthOptions,
  QUESTION_KINDS,
  type StdioServer,
  type ToolChoice,
} from "../bridge/spec.js";
import type { ServerEntry } from "../supervisor/plan.js";
import { expandHome, splitCommand } from "./command.js";
import type { Field } from "./field.js";
import { MEMBER_KEYS, readHeaders, readMember, readUrl } from "./members.js";
import type { Scope } from "./scope.js";

const STDIO_KEYS = ["command", "args", "env", "envFile", "cwd"];
const HTTP_KEYS = ["url", "headers", "oauth"];
const COMMON_KEYS = ["type", "tools", "questions", ...MEMBER_KEYS];
/** Clients keep these for their own displays and prompts. */
const CLIENTS_KEYS = ["description", "autoApprove", "alwaysAllow", "gallery", "version"];
export const SERVER_KEYS = [...STDIO_KEYS, ...HTTP_KEYS, ...COMMON_KEYS, ...CLIENTS_KEYS];
const OAUTH_KEYS = ["grant", "clientId", "clientSecret", "scope", "callbackPort"];
const GRANTS = ["authorization_code", "client_credentials"] as const;
const TYPES = new Map<string, "stdio" | "http" | "sse">([
  ["stdio", "stdio"],
  ["local", "stdio"],
  ["http", "http"],
  ["streamablehttp", "http"],
  ["sse", "sse"],
]);

/** One entry of `mcpServers`, or a client's entry that has been put into that form. */
export function readServer(name: string, field: Field, scope: Scope): ServerEntry {
  const { notes } = scope.findings;
  if (scope.strict) {
    field.allowOnly(SERVER_KEYS);
  }
  for (const [, stray] of field.strays(SERVER_KEYS)) {
    notes.push(`${stray.place}: meshctl does not use this key.`);
  }

  const [command, url] = [field.get("command").given, field.get("url").given];
  if (!command === !url) {
    field.fail("expected either a command or a url");
  }
  for (const other of (url ? STDIO_KEYS : HTTP_KEYS).flatMap((name) => field.get(name).given ?? [])) {
    const problem = `a server with a ${url ? "url" : "command"} has no use for this key`;
    if (scope.strict) {
      other.fail(problem);
    }
    notes.push(`${other.place}: ${problem}.`);
  }
  const transport = readType(field.get("type"), url !== undefined);
  const cwd = command && field.get("cwd").given ? scope.path(field.get("cwd")) : scope.folder;
  const server = url ? { ...readHttp(field, scope), transport } : readStdio(field, scope, cwd);

  const { entry, tags, allow } = readMember(name, field, scope);
  const tools = readTools(field.get("tools"), scope);
  const questions = field
    .get("questions")
    .given?.oneOrMore()
    .map((kind) => kind.choice(QUESTION_KINDS));
  return { ...entry, cwd, bridge: { server, tools, questions, tags, allow } };
}

function readType(field: Field, hasUrl: boolean): HttpServer["transport"] {
  if (!field.given) {
    return undefined;
  }
  const type = TYPES.get(field.text().toLowerCase().replace(/[-_]/, "")) ?? field.fail("expected stdio, http or sse");
  if ((type === "stdio") === hasUrl) {
    field.fail(`a server of this type needs a ${hasUrl ? "command" : "url"}`);
  }
  return type === "stdio" ? undefined : type;
}

function readStdio(server: Field, scope: Scope, cwd: string): StdioServer {
  const field = server.get("command");
  const env = scope.env(server);
  const command = expandHome(scope.text(field).trim()) || field.fail("the command is empty");
  const args = server
    .get("args")
    .items()
    .map((arg) => scope.text(arg, env));
  if (args.length > 0 || !/\s/.test(command) || existsSync(resolve(cwd, command))) {
    return { command, args, env };
  }
  // Cursor takes a whole command line here.
  const split = field.attempt(() => splitCommand(command, scope.variables));
  return { ...split, env: { ...env, ...split.env } };
}

function readHttp(server: Field, scope: Scope): HttpServer {
  const headers = readHeaders(server.get("headers"), scope);
  const oauth = server.get("oauth").given && readOAuth(server.get("oauth"), scope);
  return { url: readUrl(server.get("url"), scope), headers, oauth };
}

function readOAuth(field: Field, scope: Scope): OAuthOptions {
  field.allowOnly(OAUTH_KEYS);
  const filled = (key: string): Field | undefined => field.get(key).given && scope.filled(field.get(key));
  const scopes = field.get("scope").oneOrMore();
  const options = {
    grant: filled("grant")?.choice(GRANTS),
    clientId: filled("clientId")?.text() || undefined,
    clientSecret: filled("clientSecret")?.text() || undefined,
    scope: scopes.map((item) => scope.text(item)).join(" ") || undefined,
    callbackPort: filled("callbackPort")?.count(1, 65_535),
  };
  // An empty secret would turn a headless server into one that waits for a login.
  if (field.get("clientSecret").given && !options.clientSecret && options.grant !== "authorization_code") {
    field.get("clientSecret").fail("it is empty");
  }
  return options;
}

function readTools(field: Field, scope: Scope): ToolChoice | undefined {
  field.allowOnly(["include", "exclude"]);
  // A list whose last line was deleted must not offer every tool.
  if (field.get("include").value === null) {
    field.get("include").fail("it has no value", "Write [] to offer no tool, or remove the key.");
  }
  const names = (list: Field): string[] | undefined => list.given?.oneOrMore().map((item) => scope.text(item));
  return field.given && { include: names(field.get("include")), exclude: names(field.get("exclude")) };
}
