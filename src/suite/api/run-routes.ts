import { z } from "zod";
import { MeshError } from "../../protocol/errors.js";
import { MAX_PARALLEL } from "../format/config.js";
import { compareRuns, flakyTests, slowestTests, totals } from "../history/analytics.js";
import { findRun, findTest, listRuns, listTests } from "../history/reading.js";
import type { ApiAccess } from "../job.js";
import { isOpen, RUN_STATUSES, type Run, TEST_STATUSES, type TestRow } from "../results.js";
import type { Launcher } from "./launcher.js";
import { type Api, bodyOf, type Call, param, queryOf, testIdOf, testPaths, whole } from "./requests.js";

const names = z.union([z.string().transform((name) => [name]), z.array(z.string())]);
const Options = z
  .strictObject({
    uc: names,
    tc: names,
    tags: names,
    skip_tags: names,
    pattern: z.string().max(1000),
    docker: z.boolean(),
    image: z.string(),
    parallel: z.int().min(1).max(MAX_PARALLEL),
    stop_on_fail: z.boolean(),
    retry_failed: z.boolean(),
    mock_llm: z.boolean(),
  })
  .partial();
const Filter = z
  .object({ suite_id: whole(), status: z.enum(RUN_STATUSES), limit: whole(200), offset: whole() })
  .partial();
const Update = z.strictObject({
  status: z.enum(TEST_STATUSES).exclude(["pending"]),
  error_message: z.string().max(10_000).optional(),
  duration_ms: z.int().min(0).optional(),
});

const conflict = (message: string, hint?: string): MeshError => new MeshError(message, { code: "CONFLICT", hint });

export function addRunRoutes(api: Api, launcher: Launcher, accessOf: (c: Call) => ApiAccess): void {
  const { history } = launcher;
  const runOf = (id: string): Promise<Run> => history.use((sql) => findRun(sql, id));
  const testsOf = (c: Call): Promise<TestRow[]> =>
    history.use((sql) => listTests(sql, findRun(sql, param(c, "id")).run_id));

  api.post("/api/suites/:id/run", async (c) => {
    launcher.checkRoom();
    const id = await launcher.create(param(c, "id"), await bodyOf(c, Options));
    await launcher.start(id, accessOf(c));
    return c.json(await runOf(id), 202);
  });

  api.get("/api/runs", async (c) => c.json(await history.use((sql) => listRuns(sql, queryOf(c, Filter)))));

  api.post("/api/runs", async (c) => {
    const { suite_id, ...options } = await bodyOf(c, Options.extend({ suite_id: z.int() }));
    return c.json(await runOf(await launcher.create(suite_id, options)), 201);
  });

  api.get("/api/runs/:id", async (c) => {
    const id = param(c, "id");
    return c.json(
      await history.use((sql) => {
        const run = findRun(sql, id);
        return { ...run, tests: listTests(sql, run.run_id) };
      }),
    );
  });

  api.post("/api/runs/:id/start", async (c) => {
    const { run_id } = await runOf(param(c, "id"));
    await launcher.start(run_id, accessOf(c));
    return c.json(await runOf(run_id), 202);
  });

  api.post("/api/runs/:id/:verb{complete|cancel}", async (c) => {
    const { run_id, status } = await runOf(param(c, "id"));
    if (!isOpen(status)) {
      throw conflict(`The run has ended already, as ${status}.`);
    }
    if (status === "pending") {
      await history.finishRun(run_id, param(c, "verb") === "cancel" ? "cancelled" : undefined);
    } else if (param(c, "verb") === "complete") {
      throw conflict("The run is under way, and will complete itself.");
    } else if (!(await launcher.cancel(run_id))) {
      throw conflict("Another process has this run.", "Press Ctrl-C there.");
    }
    return c.json(await runOf(run_id));
  });

  api.get("/api/runs/:id/tests", async (c) => c.json({ tests: await testsOf(c) }));

  api.get("/api/runs/:id/tests/tree", async (c) => {
    const tests = await testsOf(c);
    const group = (name: string) => ({ use_case: name, tests: tests.filter(({ use_case }) => use_case === name) });
    return c.json({ use_cases: [...new Set(tests.map(({ use_case }) => use_case))].map(group) });
  });

  api.on("GET", testPaths("/api/runs/:id/tests"), async (c) =>
    c.json(await history.use((sql) => findTest(sql, findRun(sql, param(c, "id")).run_id, testIdOf(c)))),
  );

  api.on("PATCH", testPaths("/api/runs/:id/tests"), async (c) => {
    const update = await bodyOf(c, Update);
    const { changed, result } = await history.updateTest((await runOf(param(c, "id"))).run_id, testIdOf(c), update);
    // Saying again what is recorded is no conflict.
    if (changed || result.status === update.status) {
      return c.json(result);
    }
    throw conflict(`The test has ended already, as ${result.status}.`);
  });

  api.get("/api/stats", async (c) => c.json(await history.use((sql) => totals(sql, queryOf(c, Filter).suite_id))));

  for (const [name, rank] of Object.entries({ flaky: flakyTests, slowest: slowestTests })) {
    api.get(`/api/stats/${name}`, async (c) => {
      const { limit = 10, suite_id } = queryOf(c, Filter);
      return c.json({ tests: await history.use((sql) => rank(sql, limit, suite_id)) });
    });
  }

  api.get("/api/compare/:before/:after", async (c) =>
    c.json(await history.use((sql) => compareRuns(sql, param(c, "before"), param(c, "after")))),
  );
}
