import type { Handler } from "./handler.js";

/** Long enough that the step's own timeout is what ends a call. */
const CALL_TIMEOUT = "1h";

export const call: Handler<{ tool: string; args?: unknown }> = {
  keys: { tool: "text", args: "data" },
  needs: () => ["tool"],
  timeout: () => 30,
  run({ tool, args = {} }, { run }) {
    const input = typeof args === "string" ? args : JSON.stringify(args);
    return run("meshctl", ["call", "--file", "-", "--timeout", CALL_TIMEOUT, "--", tool], { input });
  },
};
