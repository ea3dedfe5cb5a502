import { homedir } from "node:os";
import { join } from "node:path";
import type { Field } from "../field.js";
import { type Client, type ClientFile, someServerHas, textsIn } from "./client.js";
import { COMMON_NOTATION, emptyIfUnset } from "./common.js";
import { patternsAfter, readSettings } from "./rules.js";

/** Gemini CLI shortens a longer name to 63 characters, with a mark in place of its middle. */
const SHORTENED = /^(?=.{63}$)(?:(.{28})___|(.{30})\.\.\.)/;

/** Gemini CLI's `settings.json`. */
export const gemini: Client = {
  paths: /\/\.gemini\/[^/]+$|\/gemini[^/]*$/,
  recognises: (root) =>
    someServerHas(root, ["httpUrl", "trust", "includeTools", "excludeTools"]) ||
    Array.isArray(root.get("tools").get("exclude").value) ||
    ["allowed", "excluded"].some((key) => Array.isArray(root.get("mcp").get(key).value)),
  isUserFile: (path) => path.startsWith(join(homedir(), ".gemini/")),
  envFiles: ({ folder }) => [join(folder, ".gemini/.env"), join(folder, ".env")],

  servers(file) {
    const { root } = file;
    const allowed = [root.get("mcp").get("allowed"), root.get("allowMCPServers")].flatMap(textsIn);
    const excluded = settingsOf(file)
      .flatMap((each) => [each.get("mcp").get("excluded"), each.get("excludeMCPServers")])
      .flatMap(textsIn);
    const isAllowed = (key: string): boolean => allowed.length === 0 || allowed.includes(key);
    const servers = root.get("mcpServers").entries();
    return servers.filter(([key]) => isAllowed(key) && !excluded.includes(key));
  },

  notation: (_file, key) => ({
    pattern: /\$(\$?)\{([^{}]*)\}|\$([A-Za-z_]\w*)/g,
    read(match, field) {
      const [whole, , , bare] = match;
      const part = bare ? { variable: bare } : COMMON_NOTATION.read(match, field);
      if (typeof part !== "object" || part.fallback !== undefined) {
        return part;
      }
      if (key === "env") {
        return emptyIfUnset(part.variable);
      }
      // Among arguments, it may well be meant for a shell that the server runs in.
      return bare && key === "args" ? { variable: bare, fallback: whole, ifUnset: "warn" } : part;
    },
  }),

  translate(draft, file, key) {
    const excluded = excludedTools(settingsOf(file), key);
    if (excluded.length > 0) {
      draft.chooseTools("exclude", excluded);
    }
    const provider = draft.take("authProviderType");
    if (provider && provider.text() !== "dynamic_discovery") {
      provider.fail("meshctl cannot use Google's credentials", "Give a token under `headers`.");
    }
  },
};

/** The file itself, the user's settings and the project's. What any of them excludes stays off. */
function settingsOf({ root, path, folder }: ClientFile): Field[] {
  const paths = [homedir(), folder].map((owner) => join(owner, ".gemini/settings.json"));
  return [root, ...readSettings(paths.filter((other) => other !== path))];
}

/** A rule names a tool of any server by itself, or that of one server as `SERVER__TOOL` or `mcp_SERVER_TOOL`. */
function excludedTools(settings: Field[], key: string): string[] {
  const lists = settings.flatMap((each) => [each.get("tools").get("exclude"), each.get("excludeTools")]);
  const servers = [key, key.replace(/[^\w.:-]/g, "_")];
  const prefixes = servers.flatMap((server) => [`${server}__`, `mcp_${server}_`]);
  // Brackets hold a command of the shell tool.
  const rules = lists.flatMap(textsIn).filter((rule) => !rule.includes("("));
  const patterns = rules.flatMap((written) => {
    const rule = written.replace(SHORTENED, "$1$2*");
    const own = prefixes.flatMap((prefix) => patternsAfter(prefix, rule));
    return own.length > 0 ? own : rule;
  });
  return [...new Set(patterns)];
}
