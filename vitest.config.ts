import { join } from "node:path";
import { defineConfig } from "vitest/config";

const shared = {
  testTimeout: 60_000,
  hookTimeout: 120_000,
  unstubEnvs: true,
  restoreMocks: true,
  setupFiles: ["test/support/setup.ts"],
  alias: { "meshctl:build": join(import.meta.dirname, "test/support/build.ts") },
  expect: { poll: { timeout: 15_000, interval: 20 } },
};

export default defineConfig({
  test: {
    // Many tests wait on other processes, so even a small machine has room for three at a time.
    maxWorkers: 3,
    projects: [
      { test: { ...shared, name: "default", include: ["test/**/*.test.ts"], exclude: ["test/interop/**"] } },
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
