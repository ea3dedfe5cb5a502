import { join } from "node:path";
import { defineConfig } from "vitest/config";

const shared = {
  testTimeout: 60_000,
  hookTimeout: 120_000,
  unstubEnvs: true,
  restoreMocks: true,
  setupFiles: ["test/support/setup.ts"],
  sequence: { setupFiles: "list" as const },
  alias: { "meshctl:build": join(import.meta.dirname, "test/support/build.ts") },
  expect: { poll: { timeout: 15_000, interval: 20 } },
};

/** The tests of calls between agents, which run once for each transport. */
const CALL_TESTS = [
  "test/runtime/{agent,entrances,errors,isolation,mcp,middleware,outside-handlers,traffic,wiring}.test.ts",
  "test/tls/mesh.test.ts",
];

export default defineConfig({
  test: {
    // Many tests wait on other processes, so even a small machine has room for three at a time.
    maxWorkers: 3,
    projects: [
      { test: { ...shared, name: "default", include: ["test/**/*.test.ts"], exclude: ["test/interop/**"] } },
      {
        test: {
          ...shared,
          name: "http",
          include: CALL_TESTS,
          setupFiles: [...shared.setupFiles, "test/support/over-http.ts"],
        },
      },
      {
        test: {
          ...shared,
          name: "interop",
          include: ["test/interop/**/*.test.ts"],
          globalSetup: ["test/interop/peers.js", "test/interop/programs.js", "test/interop/python.js"],
          testTimeout: 180_000,
        },
      },
    ],
  },
});
