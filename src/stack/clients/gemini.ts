import { homedir } from "node:os";
import { join } from "node:path";
import { type Client, someServerHas, textsIn } from "./client.js";
import { COMMON_NOTATION, emptyIfUnset } from "./common.js";

/** Gemini CLI's `settings.json`. */
export const gemini: Client = {
  paths: /\/\.gemini\/[^/]+$|\/gemini[^/]*$/,
  recognises: (root) =>
    someServerHas(root, ["httpUrl", "trust", "includeTools", "excludeTools"]) ||
    ["allowed", "excluded"].some((key) => Array.isArray(root.get("mcp").get(key).value)),
  isUserFile: (path) => path.startsWith(join(homedir(), ".gemini/")),
  envFiles: ({ folder }) => [join(folder, ".gemini/.env"), join(folder, ".env")],

  servers({ root }) {
    const allowed = [root.get("mcp").get("allowed"), root.get("allowMCPServers")].flatMap(textsIn);
    const excluded = [root.get("mcp").get("excluded"), root.get("excludeMCPServers")].flatMap(textsIn);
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

  translate(draft) {
    const provider = draft.take("authProviderType");
    if (provider && provider.text() !== "dynamic_discovery") {
      provider.fail("meshctl cannot use Google's credentials", "Give a token under `headers`.");
    }
  },
};
