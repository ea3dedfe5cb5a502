import { LRUCache } from "lru-cache";
import { z } from "zod";
import { MeshError } from "../../protocol/errors.js";
import { isObject, type JsonObject } from "../../protocol/json.js";
import type { Env } from "../../system/env.js";
import type { History } from "../history/history.js";
import { announce } from "../history/writing.js";
import { createMask, mapStrings, secretsIn } from "../masking.js";
import { readSecrets } from "../running/variables.js";
import { type Api, bodyOf, type Call, invalid, testIdOf, testPaths } from "./requests.js";

const MAX_TEST_SIZE = 1024 * 1024;
const MAX_TOTAL_SIZE = 32 * MAX_TEST_SIZE;
/** `z.json()` would drop a key named `__proto__`. */
const anyValue = z.unknown().refine((value) => value !== undefined, "expected a value");
const message = z.string().max(4000);
const NOTES = {
  progress: z.object({ step: z.number(), status: message, message }).partial(),
  log: z.object({ level: z.string().max(20).default("info"), message }),
};

type Shared = Record<"state" | "captured", JsonObject>;

interface RunningTest {
  run_id: string;
  test_id: string;
  attempts: number;
  folder_path: string;
}

/** What a test's own programs may say and ask while it runs. State is held in memory, and never recorded. */
export function addStepRoutes(api: Api, history: History, env: Env): void {
  const sizeCalculation = (value: Shared): number => JSON.stringify(value).length;
  const store = new LRUCache<string, Shared>({ maxSize: MAX_TOTAL_SIZE, sizeCalculation });

  /** The newest attempt of that id that is under way, unless `run_id` says which. */
  async function testOf(c: Call): Promise<RunningTest> {
    const query = `SELECT run_id, test_id, attempts, folder_path
      FROM test_results JOIN runs USING (run_id) JOIN suites ON id = suite_id
      WHERE test_id = ? AND test_results.status = 'running' AND run_id = coalesce(?, run_id) ORDER BY number DESC`;
    const test = await history.use((sql) => sql.get<RunningTest>(query, testIdOf(c), c.req.query("run_id") ?? null));
    if (test) {
      return test;
    }
    throw new MeshError(`The test "${testIdOf(c)}" is not running.`, { code: "NOT_FOUND" });
  }

  async function share(c: Call, more: Partial<Shared>): Promise<Response> {
    const key = JSON.stringify(await testOf(c));
    const old = store.get(key);
    const shared = { state: { ...old?.state, ...more.state }, captured: { ...old?.captured, ...more.captured } };
    if (sizeCalculation(shared) > MAX_TEST_SIZE) {
      throw invalid(`A test's state is limited to ${MAX_TEST_SIZE} characters.`);
    }
    store.set(key, shared);
    return c.json(shared);
  }

  api.on("GET", testPaths("/state"), (c) => share(c, {}));

  api.on("POST", testPaths("/state"), async (c) =>
    share(c, { state: await bodyOf(c, z.custom<JsonObject>(isObject, "expected an object")) }),
  );

  api.on("POST", testPaths("/capture"), async (c) => {
    const { name, value } = await bodyOf(c, z.strictObject({ name: z.string().min(1), value: anyValue }));
    return share(c, { captured: { [name]: value } });
  });

  for (const [kind, schema] of Object.entries<z.ZodType<JsonObject>>(NOTES)) {
    api.on("POST", testPaths(`/${kind}`), async (c) => {
      const note = await bodyOf(c, schema);
      const { run_id, test_id, folder_path } = await testOf(c);
      const masked = mapStrings(note, createMask([...Object.values(readSecrets(folder_path, env)), ...secretsIn(env)]));
      await history.use((sql) => announce(sql, { type: `test_${kind}`, run_id, test_id, ...masked }));
      return c.json({ recorded: true });
    });
  }
}
