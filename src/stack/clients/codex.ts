import { homedir } from "node:os";
import { join } from "node:path";
import { isObject } from "../../protocol/json.js";
import type { Field } from "../field.js";
import { type Client, textsIn } from "./client.js";
import { NO_NOTATION } from "./common.js";
import { derived } from "./draft.js";

/** Codex's `config.toml`. It fills in no variables within values, and has keys that name variables instead. */
export const codex: Client = {
  paths: /\.toml$/i,
  recognises: (root) => root.get("mcp_servers").given !== undefined,
  isUserFile: (path) => path.startsWith(join(homedir(), ".codex/")),
  servers: ({ root }) => root.get("mcp_servers").entries(),
  notation: () => NO_NOTATION,

  translate(draft, { root }) {
    for (const item of draft.take("env_vars")?.items() ?? []) {
      const name = isObject(item.value) ? item.get("name") : item;
      draft.put("env", name.text(), passedOn(name));
    }
    draft.putAll("headers", draft.take("http_headers"));
    for (const [header, field] of draft.take("env_http_headers")?.entries() ?? []) {
      // A header that is also written out keeps that value while the variable is not set.
      const fallback = draft.written.get("http_headers").get(header).given?.text();
      draft.put("headers", header, fallback ? derived(field, [{ variable: field.text(), fallback }]) : passedOn(field));
    }
    const token = draft.take("bearer_token_env_var");
    if (token && !/^[A-Za-z_]\w*$/.test(token.text())) {
      token.fail("expected the name of a variable, not the token itself");
    }
    draft.put("headers", "Authorization", token && derived(token, ["Bearer ", { variable: token.text() }]));

    if (draft.written.get("url").given) {
      draft.put("oauth", "scope", draft.take("scopes"));
      draft.put("oauth", "callbackPort", root.get("mcp_oauth_callback_port"));
    }
    const enabled = draft.take("enabled_tools");
    if (enabled) {
      draft.chooseTools("include", textsIn(enabled));
    }
    const disabled = draft.take("disabled_tools");
    if (disabled) {
      draft.chooseTools("exclude", textsIn(disabled));
    }
    // These say which tools Codex asks about before it calls them.
    draft.take("tools");
  },
};

function passedOn(name: Field): Field {
  return derived(name, [{ variable: name.text(), fallback: "", ifUnset: "omit" }]);
}
