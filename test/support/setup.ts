import fc from "fast-check";
import { beforeEach, vi } from "vitest";

// A developer's own mesh must not reach into the tests.
for (const name of Object.keys(process.env)) {
  if (/^(MCP_MESH_|MESH_LLM_|OTEL_|(HOST|PORT|DATABASE_URL|REDIS_URL|POD_IP)$)/.test(name)) {
    delete process.env[name];
  }
}

const { FUZZ_SEED = 20_261_221, FUZZ_RUNS = 200 } = process.env;
fc.configureGlobal({ seed: Number(FUZZ_SEED), numRuns: Number(FUZZ_RUNS), includeErrorInReport: true });

// Agents in the test's own process log to stderr. TEST_LOGS=1 shows it; `logged()` reads it.
beforeEach(() => {
  const write = vi.spyOn(process.stderr, "write");
  if (!process.env.TEST_LOGS) {
    write.mockImplementation(() => true);
  }
});
