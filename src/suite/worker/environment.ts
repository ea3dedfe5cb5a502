import { readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { quote } from "shell-quote";
import { logPath } from "../../supervisor/log-file.js";
import { listLogs } from "../../supervisor/log-reader.js";
import { readRecords } from "../../supervisor/records.js";
import { selfCommand } from "../../supervisor/self.js";
import type { Env } from "../../system/env.js";
import { makePrivateFolder } from "../../system/files.js";
import { findHome } from "../../system/home.js";
import type { Job } from "../job.js";
import type { Leak } from "../results.js";
import { endStrays } from "../strays.js";
import { Programs } from "./programs.js";

/** Variables that would lead a test to the mesh of whoever runs it. */
const STEERING = /^(MCP_MESH_(?!LOG_LEVEL$|DEBUG_MODE$)|TSUITE_|(HOST|PORT|DATABASE_URL|REDIS_URL|POD_IP)$)/;
const STOP_MS = 15_000;
const LOGS_KEPT = 20;
const LOG_LINES_KEPT = 40;

/** A test's own environment, mesh home and programs. */
export class TestEnvironment {
  readonly env: Env;
  readonly programs: Programs;
  #stashed = 0;

  constructor(
    readonly job: Job,
    inherited: Env,
  ) {
    const { scratch, mark, facts, api } = job;
    const [bin, tmp] = [join(scratch, "bin"), join(scratch, "tmp")];
    for (const folder of [bin, tmp]) {
      makePrivateFolder(folder);
    }
    const { command, args } = selfCommand("__test");
    const self = quote([command, ...args.slice(0, -1)]);
    writeFileSync(join(bin, "meshctl"), `#!/bin/sh\nexec ${self} "$@"\n`, { mode: 0o700 });

    this.programs = new Programs(scratch, mark);
    this.env = {
      ...Object.fromEntries(Object.entries(inherited).filter(([name]) => !STEERING.test(name))),
      ...(api && { TSUITE_API: api.url, TSUITE_TOKEN: api.token, TSUITE_RUN_ID: api.run_id }),
      TSUITE_TEST_ID: facts.test_id,
      PATH: [bin, join(facts.workdir, ".venv", "bin"), inherited.PATH ?? "/usr/bin:/bin"].join(delimiter),
      TMPDIR: tmp,
      MCP_MESH_HOME: join(scratch, "home"),
      MCP_MESH_REGISTRY_PORT: facts.registry_port,
      [mark]: "1",
    };
  }

  stash(name: string, content: string): string {
    const path = join(this.job.scratch, `${++this.#stashed}-${name}`);
    writeFileSync(path, content, { mode: 0o600 });
    return path;
  }

  /** The end of each log of the test's mesh. */
  logs(): Record<string, string> {
    const home = findHome(this.env);
    const tail = (name: string): string =>
      readFileSync(logPath(home, name), "utf8").trimEnd().split("\n").slice(-LOG_LINES_KEPT).join("\n");
    const names = listLogs(home).map(({ name }) => name);
    return Object.fromEntries(names.slice(0, LOGS_KEPT).map((name) => [name, tail(name)]));
  }

  /** Stops the test's mesh, which a test need not do itself, and then whatever else it left running. */
  async end(): Promise<Leak[]> {
    const { env, job } = this;
    if (readRecords(findHome(env)).length > 0) {
      // With no port named, `stop` means every mesh in the home.
      const launch = {
        cwd: job.scratch,
        env: { ...env, MCP_MESH_REGISTRY_PORT: "" },
        signal: AbortSignal.timeout(STOP_MS),
      };
      await this.programs.run("meshctl", ["stop", "--force"], launch);
    }
    return endStrays(job.mark);
  }
}
