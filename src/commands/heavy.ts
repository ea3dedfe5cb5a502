/**
 * Commands with large dependencies. They are left out of the bundle that serves the others, which is read whole at
 * every start.
 */
export const HEAVY_COMMANDS: readonly string[] = ["doctor", "gateway", "man", "registry", "run", "scaffold", "test"];
