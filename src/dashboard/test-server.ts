import files from "meshctl:folder/src/dashboard/web";
import { MeshError } from "../protocol/errors.js";
import { publishAccess } from "../suite/api/access.js";
import { Suite } from "../suite/format/suite.js";
import { History } from "../suite/history/history.js";
import { registerSuite } from "../suite/history/suites.js";
import type { Env } from "../system/env.js";
import { createLogger, type LogLevel } from "../system/log.js";
import { type RunningDashboard, startDashboard } from "./server.js";

/** What `meshctl test api` serves: a dashboard in this process, with these suites registered, that opens at its tests. */
export async function serveTests(
  { env, logLevel }: { env: Env; logLevel: LogLevel },
  port: number,
  folders: string[],
): Promise<RunningDashboard> {
  const suites = folders.map((folder) => new Suite(folder));
  await new History(env).use((sql) => suites.map((suite) => registerSuite(sql, suite)));
  const log = createLogger(logLevel === "info" ? "warn" : logLevel);
  const { url, stop } = await startDashboard({ env, port, files, log }).catch((cause: MeshError) => {
    throw new MeshError(cause.message, { code: cause.code, hint: cause.hint?.replace("--ui-port", "--port"), cause });
  });
  const withdraw = publishAccess(url, env);
  return { url: `${url}&view=tests`, stop: () => stop().finally(withdraw) };
}
