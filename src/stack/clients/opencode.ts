import { isObject } from "../../protocol/json.js";
import { wildcardPattern } from "../../protocol/wildcards.js";
import type { Field } from "../field.js";
import type { Client } from "./client.js";
import { emptyIfUnset, textOfFile } from "./common.js";
import type { Draft } from "./draft.js";

/** A line of `tools` or `permission`. opencode calls a server's tool `SERVER_TOOL`. */
interface Rule {
  pattern: string;
  allows: boolean;
  field: Field;
}

/** `opencode.json`. */
export const opencode: Client = {
  recognises: (root) => isObject(root.get("mcp").value) && root.get("mcp").entries().some(isServer),
  isUserFile: (path) => /\/\.config\/opencode\/[^/]+$/.test(path),
  servers: ({ root }) => root.get("mcp").entries(),

  notation: (file) => ({
    pattern: /\{(env|file):([^{}]+)\}/g,
    read: ([, kind, name = ""]) => (kind === "env" ? emptyIfUnset(name) : textOfFile(name, file)),
  }),

  translate(draft, { root }, key) {
    // The types are `local` and `remote`, which the command and the URL already say.
    draft.take("type");
    if (Array.isArray(draft.written.get("command").value)) {
      const [command, ...args] = draft.take("command")?.items() ?? [];
      draft.set("command", command);
      draft.setList("args", args);
    }
    draft.putAll("env", draft.take("environment"));
    chooseTools(draft, rulesOf(root), `${key.replace(/[^\w-]/g, "_")}_`);
  },
};

function isServer([, field]: [string, Field]): boolean {
  return ["type", "command", "url"].some((key) => field.get(key).given);
}

function rulesOf(root: Field): Rule[] {
  const permissions = isObject(root.get("permission").value) ? root.get("permission").entries() : [];
  // A general leave to use tools does not bring back one that `tools` has switched off.
  const specific = permissions.filter(([pattern, field]) => pattern !== "*" || field.value === "deny");
  const tools = root.get("tools").entries();
  return [
    ...tools.map(([pattern, field]) => ({ pattern, field, allows: field.flag() })),
    ...specific.map(([pattern, field]) => ({ pattern, field, allows: field.value !== "deny" })),
  ];
}

/** The last rule that matches a tool decides. */
function chooseTools(draft: Draft, rules: Rule[], prefix: string): void {
  let allowsOthers = true;
  /** The names and patterns that are exceptions to that. */
  const named = new Set<string>();
  for (const { pattern, allows, field } of rules) {
    const [start = ""] = pattern.split(/[*?]/);
    const mayMatch = start.startsWith(prefix) || (start !== pattern && prefix.startsWith(start));
    if (!mayMatch) {
      continue;
    }
    const isException = allows !== allowsOthers;
    const exceptions = [...named];
    const own = pattern.slice(prefix.length);
    if (start !== pattern && pattern.endsWith("*") && wildcardPattern(pattern).test(prefix)) {
      allowsOthers = allows;
      named.clear();
    } else if (isException && start.startsWith(prefix)) {
      named.add(own);
    } else if (start === pattern && !exceptions.some((each) => each !== own && wildcardPattern(each).test(own))) {
      named.delete(own);
    } else if (isException || exceptions.length > 0) {
      // To pass over the rule could offer a tool that the user has switched off.
      field.fail("meshctl cannot apply this rule together with the server's others", "Name each of those tools.");
    }
  }
  if (!allowsOthers || named.size > 0) {
    draft.chooseTools(allowsOthers ? "exclude" : "include", [...named]);
  }
}
