import type { Handler } from "./handler.js";

export const shell: Handler<{ command: string; env?: Record<string, string> }> = {
  keys: { command: "text", env: "map" },
  needs: () => ["command"],
  timeout: () => 120,
  // From a file, because the command may hold a secret and a command line is public.
  run: ({ command, env }, { run, stash }) => run("bash", [stash("step.sh", command)], { env }),
};
