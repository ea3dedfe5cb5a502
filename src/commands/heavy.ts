/**
 * Commands with large dependencies, or much code of their own. They are left out of the bundle that serves the others,
 * which is read whole at every start.
 */
export const HEAVY_COMMANDS: readonly string[] = [
  "doctor",
  "gateway",
  "login",
  "logout",
  "logs",
  "man",
  "registry",
  "run",
  "scaffold",
  "test",
  "trace",
];
