import files from "meshctl:folder/src/dashboard/web";
import { serveLauncher } from "../supervisor/background.js";
import { LogFile } from "../supervisor/log-file.js";
import { type Env, readCommonConfig } from "../system/env.js";
import { findHome } from "../system/home.js";
import { createLogger } from "../system/log.js";
import { startDashboard } from "./server.js";

/** The process of a dashboard. Its URL goes back to the launcher over IPC, and nowhere else. */
export function hostDashboard(): Promise<void> {
  return serveLauncher(async ({ env, key, port }: { env: Env; key: string; port: number }, abandoned) => {
    const file = new LogFile(findHome(env), key);
    const log = createLogger(readCommonConfig(env).logLevel, (line) => file.write(line));
    process.on("uncaughtException", (error) => {
      log.error(`The dashboard crashed: ${error.stack}`);
      process.exit(1);
    });
    const dashboard = await startDashboard({ env, port, files, log });
    const stop = (): Promise<never> => dashboard.stop().then(() => process.exit(0));
    process.on("SIGTERM", stop).on("SIGINT", stop);
    // Nobody has a record of this process, so nobody could stop it.
    if (abandoned.aborted) {
      await stop();
    }
    return dashboard.url;
  });
}
