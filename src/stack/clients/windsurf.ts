import { type Client, someServerHas } from "./client.js";
import { COMMON_NOTATION, emptyIfUnset, textOfFile } from "./common.js";

/** Windsurf's `mcp_config.json`. */
export const windsurf: Client = {
  paths: /\/(mcp_config\.json|windsurf[^/]*)$/,
  recognises: (root) => someServerHas(root, ["serverUrl"]),
  isUserFile: (path) => path.includes("/.codeium/"),

  notation: (file) => ({
    pattern: COMMON_NOTATION.pattern,
    read(match, field) {
      const [, escaped, written = ""] = match;
      if (!escaped && written.startsWith("file:")) {
        return textOfFile(written.slice("file:".length), file);
      }
      const [, variable] = /^env:(\w+)$/.exec(written) ?? [];
      return !escaped && variable ? emptyIfUnset(variable) : COMMON_NOTATION.read(match, field);
    },
  }),
};
