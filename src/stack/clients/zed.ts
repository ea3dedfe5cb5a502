import { isObject } from "../../protocol/json.js";
import type { Client } from "./client.js";
import { NO_NOTATION } from "./common.js";

/** Zed's `settings.json`. */
export const zed: Client = {
  recognises: (root) => root.get("context_servers").given !== undefined,
  isUserFile: (path) => path.endsWith("/zed/settings.json"),
  servers: ({ root }) => root.get("context_servers").entries(),
  notation: () => NO_NOTATION,

  translate(draft, { root }, key) {
    const { written } = draft;
    if (!written.get("command").given && !written.get("url").given) {
      written.fail("an extension of Zed provides this server", "Give it a command, or set `enabled` to false.");
    }
    draft.take("settings");
    // Older versions kept the arguments and the variables inside the command.
    if (isObject(written.get("command").value)) {
      const command = draft.take("command");
      draft.set("command", command?.get("path").given);
      draft.set("args", command?.get("args").given);
      draft.putAll("env", command?.get("env"));
    }
    const agent = root.get("agent");
    const profile = agent.get("profiles").get(agent.get("default_profile").given?.text() ?? "write");
    const tools = profile.get("context_servers").get(key).get("tools").entries();
    const switchedOff = tools.filter(([, field]) => !field.flag()).map(([name]) => name);
    if (switchedOff.length > 0) {
      draft.chooseTools("exclude", switchedOff);
    }
  },
};
