import { MeshError, messageOf } from "../../protocol/errors.js";
import type { Env } from "../../system/env.js";
import type { Logger } from "../../system/log.js";
import { selectTests } from "../format/selection.js";
import type { History } from "../history/history.js";
import { findRun, listTests } from "../history/reading.js";
import type { ApiAccess } from "../job.js";
import type { RunOptions } from "../results.js";
import { chooseTests, Runner } from "../running/run.js";
import { openSuite } from "./suite-routes.js";

const MAX_RUNS = 4;

/** The runs that this server carries out itself. */
export class Launcher {
  readonly #active = new Map<string, { cancel: AbortController; done: Promise<unknown> }>();

  constructor(
    readonly history: History,
    readonly env: Env,
    readonly log: Logger,
  ) {}

  /** Enters a pending run, and resolves to its id. */
  async create(suiteId: string | number, options: RunOptions): Promise<string> {
    const suite = await openSuite(this.history, suiteId);
    const tests = await chooseTests(suite, options, this.history);
    if (tests.length === 0) {
      throw new MeshError("No test failed in the last run.", { code: "CONFLICT" });
    }
    return (await Runner.prepare(suite, tests, options, this.history, this.env)).enter();
  }

  /** Resolves once it has begun. The tests are read anew, because their files may have changed meanwhile. */
  async start(id: string, api: ApiAccess): Promise<void> {
    const { history, env } = this;
    const { run_id, suite_id, options } = await history.use((sql) => findRun(sql, id));
    const ids = (await history.use((sql) => listTests(sql, run_id))).map(({ test_id }) => test_id);
    const suite = await openSuite(history, suite_id);
    const runner = await Runner.prepare(suite, await selectTests(suite, {}, ids), options, history, env);
    this.checkRoom();
    if (this.#active.has(run_id)) {
      throw new MeshError(`The run ${run_id} is not pending.`, { code: "CONFLICT" });
    }

    const cancel = new AbortController();
    const begun = history.startRun(run_id);
    const done = begun
      .then(() => runner.run(run_id, { cancelled: cancel.signal, api }))
      .catch((error) => this.log.error(`The run ${run_id} failed: ${messageOf(error)}`))
      .finally(() => this.#active.delete(run_id));
    this.#active.set(run_id, { cancel, done });
    await begun;
  }

  checkRoom(): void {
    if (this.#active.size < MAX_RUNS) {
      return;
    }
    throw new MeshError(`${MAX_RUNS} runs are under way already.`, { code: "CONFLICT", hint: "Wait for one to end." });
  }

  /** Resolves when the run has cleaned up, to whether it was one of this server's. */
  async cancel(runId: string): Promise<boolean> {
    const run = this.#active.get(runId);
    run?.cancel.abort();
    await run?.done;
    return run !== undefined;
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#active.keys()].map((runId) => this.cancel(runId)));
  }
}
