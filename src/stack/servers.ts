import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { HttpServer, StdioServer } from "../bridge/spec.js";
import { urlProblem } from "../protocol/addresses.js";
import { isValidHeader } from "../protocol/headers.js";
import { ALLOW_RULE, EXPECTED_ALLOW_RULE } from "../protocol/identity.js";
import { LIMITS } from "../protocol/limits.js";
import { labelProblem, toLabel } from "../protocol/names.js";
import type { Entry } from "../supervisor/plan.js";
import { expandHome, splitCommand, URL_HINT } from "./command.js";
import type { Field } from "./field.js";
import type { Scope } from "./scope.js";

const STDIO_KEYS = ["command", "args", "env", "envFile", "cwd"];
const HTTP_KEYS = ["url", "headers"];
const COMMON_KEYS = ["type", "disabled", "replicas", "namespace", "tags", "allow"];
/** Clients keep these for their own displays and prompts. */
const CLIENTS_KEYS = ["description", "autoApprove", "alwaysAllow", "gallery", "version"];
export const SERVER_KEYS = [...STDIO_KEYS, ...HTTP_KEYS, ...COMMON_KEYS, ...CLIENTS_KEYS];
const TYPES = new Map<string, "stdio" | "http" | "sse">([
  ["stdio", "stdio"],
  ["http", "http"],
  ["streamablehttp", "http"],
  ["sse", "sse"],
]);

/** One entry of `mcpServers`, or undefined if it is disabled. What is passed over in it goes into `notes`. */
export function readServer(key: string, field: Field, scope: Scope, notes: string[]): Entry | undefined {
  if (field.get("disabled").given?.flag()) {
    return undefined;
  }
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

  const namespace = field.get("namespace").given && scope.text(field.get("namespace"));
  const problem = namespace !== undefined && labelProblem(namespace);
  if (problem) {
    field.get("namespace").fail(`a namespace ${problem}`);
  }
  return {
    name: toLabel(key),
    file: resolve(field.document.file),
    place: field.place,
    cwd,
    replicas: scope.replicas(field),
    env: namespace ? { MCP_MESH_NAMESPACE: namespace } : {},
    bridge: { server, tags: readTags(field.get("tags"), scope), allow: readRules(field.get("allow"), scope) },
  };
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
  const url = scope.text(server.get("url")).trim();
  const problem = urlProblem(url);
  if (problem) {
    server.get("url").fail(`it ${problem}`, URL_HINT);
  }
  const headers = server
    .get("headers")
    .entries()
    .map(([name, field]) => {
      const value = scope.text(field).trim();
      // HTTP would carry a no-break space from a web page, and the server would only say 401.
      if (/[^\t -~]/.test(value)) {
        field.fail("a header's value must be one line of ASCII, without no-break spaces");
      }
      return isValidHeader(name, value) ? [name, value] : field.fail("HTTP does not allow this name");
    });
  return { url, headers: Object.fromEntries(headers) };
}

function readTags(field: Field, scope: Scope): string[] {
  // The server's name is one more.
  if (field.items().length >= LIMITS.tagsPerList) {
    field.fail(`expected fewer than ${LIMITS.tagsPerList} tags`);
  }
  return field.items().map((item) => {
    const tag = scope.text(item);
    return tag && tag.length <= LIMITS.nameLength ? tag : item.fail(`expected 1 to ${LIMITS.nameLength} characters`);
  });
}

function readRules(field: Field, scope: Scope): string[] | undefined {
  // A list whose last line was deleted must not open the server to everyone.
  if (field.value === null) {
    field.fail("it has no value", "Write [] to let nobody in, or remove the key.");
  }
  return field.given?.items().map((item) => {
    const rule = scope.text(item);
    return ALLOW_RULE.test(rule) ? rule : item.fail(EXPECTED_ALLOW_RULE);
  });
}
