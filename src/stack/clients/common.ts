// What clients have in common. They borrow each other's keys, and users paste entries from one into another.
import { dirname, resolve } from "node:path";
import { isObject } from "../../protocol/json.js";
import { expandHome } from "../command.js";
import type { Field } from "../field.js";
import { MEMBER_KEYS } from "../members.js";
import { type Notation, type Reference, readBraces, STACK_NOTATION } from "../references.js";
import { type ClientFile, textsIn } from "./client.js";
import { type Draft, literal } from "./draft.js";

/** Clients keep these for their own displays, prompts and waiting. */
const IGNORED_KEYS = [
  ...["description", "name", "version", "gallery", "source"],
  ...["autoApprove", "alwaysAllow", "trust", "timeout", "tool_timeout_sec"],
];

/** By each client's name for an OAuth setting, ours. */
const OAUTH_NAMES = new Map([
  ["grant", "grant"],
  ...["clientId", "client_id", "CLIENT_ID"].map((name) => [name, "clientId"] as const),
  ...["clientSecret", "client_secret", "CLIENT_SECRET"].map((name) => [name, "clientSecret"] as const),
  ...["scope", "scopes"].map((name) => [name, "scope"] as const),
  ...["callbackPort", "callback_port"].map((name) => [name, "callbackPort"] as const),
]);

/** For a client that fills in no variables. */
export const NO_NOTATION: Notation = { pattern: /(?!)/g, read: () => undefined };

/** A stack file's notation, except that other braces, such as a shell's `${1%.txt}`, are text. */
export const COMMON_NOTATION: Notation = {
  pattern: STACK_NOTATION.pattern,
  read: ([whole = "", escaped, written = ""]) => (escaped ? whole.slice(1) : readBraces(written)),
};

/** A variable that the client takes as empty if it is not set. */
export function emptyIfUnset(variable: string): Reference {
  return { variable, fallback: "", ifUnset: "warn" };
}

export function textOfFile(written: string, { path }: ClientFile): Reference {
  return { variable: "file", file: resolve(dirname(path), expandHome(written)) };
}

/** It never throws. A switch that is neither on nor off is found when its entry is translated. */
export function isSwitchedOff(server: Field): boolean {
  return server.get("disabled").asFlag === true || server.get("enabled").asFlag === false;
}

/** Takes the keys that a client's own rules have left. */
export function translateCommon(draft: Draft, notes: string[]): void {
  for (const key of ["disabled", "enabled"]) {
    draft.take(key)?.flag();
  }
  translateAddress(draft);
  for (const key of ["args", "cwd", "envFile"]) {
    const field = draft.take(key);
    draft.set(key, Array.isArray(field?.value) && field.value.length === 0 ? undefined : field);
  }
  for (const key of MEMBER_KEYS) {
    // An `allow` with no value must come through, to be refused.
    draft.set(key, draft.take(key) ?? (key === "allow" ? draft.written.get(key) : undefined));
  }
  draft.putAll("env", draft.take("env"));
  draft.putAll("headers", draft.take("headers"));
  translateTools(draft);
  translateOAuth(draft, draft.take("oauth") ?? draft.take("auth"), notes);
  for (const [, field] of draft.untaken.filter(([key]) => !IGNORED_KEYS.includes(key))) {
    notes.push(`${field.place}: meshctl does not use this key.`);
  }
}

function translateAddress(draft: Draft): void {
  const httpUrl = draft.take("httpUrl");
  draft.set("type", httpUrl && literal(httpUrl, "http"));
  draft.set("type", draft.take("type"));
  draft.set("type", draft.take("transportType"));
  const [url] = [httpUrl, draft.take("serverUrl"), draft.take("url")].filter((field) => field !== undefined);
  const command = draft.take("command");
  // An entry that was changed from one kind to the other may still have both. Then its type decides.
  const type = url && command && (httpUrl ? "http" : draft.written.get("type").given?.text());
  draft.set("url", type === "stdio" ? undefined : url);
  draft.set("command", type && type !== "stdio" ? undefined : command);
}

function translateTools(draft: Draft): void {
  const tools = draft.take("tools");
  const isOurs = isObject(tools?.value);
  if (isOurs) {
    tools?.allowOnly(["include", "exclude"]);
  }
  for (const list of [draft.take("includeTools"), isOurs ? tools?.get("include").given : tools]) {
    // Gemini CLI allows a tool's parameters after its name.
    const names = list && textsIn(list).map((name) => name.replace(/\(.*/s, ""));
    if (names && !names.includes("*")) {
      draft.chooseTools("include", names);
    }
  }
  for (const list of [draft.take("excludeTools"), draft.take("disabledTools"), tools?.get("exclude").given]) {
    if (list) {
      draft.chooseTools("exclude", textsIn(list));
    }
  }
}

function translateOAuth(draft: Draft, block: Field | undefined, notes: string[]): void {
  if (!block || !isObject(block.value) || block.get("enabled").given?.flag() === false) {
    return;
  }
  for (const [key, field] of block.entries()) {
    const name = OAUTH_NAMES.get(key);
    const [, port] = key === "redirectUri" ? (/^http:\/\/[^/]+:(\d+)(\/|$)/.exec(field.text()) ?? []) : [];
    if (name) {
      draft.put("oauth", name, field);
    } else if (port) {
      draft.put("oauth", "callbackPort", literal(field, port));
    } else if (key !== "enabled") {
      notes.push(`${field.place}: meshctl does not use this key.`);
    }
    // In a client, a secret belongs to an application that a person logs in to.
    if (name === "clientSecret" && !block.get("grant").given) {
      draft.put("oauth", "grant", literal(field, "authorization_code"));
    }
  }
}
