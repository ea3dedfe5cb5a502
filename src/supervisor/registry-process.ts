import { startRegistry } from "../registry/server.js";
import { type Env, readCommonConfig } from "../system/env.js";
import { findHome } from "../system/home.js";
import { createLogger, type Logger } from "../system/log.js";
import { serveLauncher } from "./background.js";
import { LogFile } from "./log-file.js";

/** The process of a registry that `meshctl start` launched. */
export function hostRegistry(): Promise<void> {
  return serveLauncher(async ({ env, key }: { env: Env; key: string }, abandoned) => {
    const file = new LogFile(findHome(env), key);
    const log = createLogger(readCommonConfig(env).logLevel, (line) => file.write(line));
    const stop = await serveRegistry(env, log);
    // Nobody has a record of this process, so nobody could stop it.
    if (abandoned.aborted) {
      await stop();
    }
  });
}

/** Makes this process a registry until a signal comes. Resolves to a function that stops it, and ends the process. */
export async function serveRegistry(env: Env, log: Logger): Promise<() => Promise<never>> {
  process.on("uncaughtException", (error) => {
    log.error(`The registry crashed: ${error.stack}`);
    process.exit(1);
  });
  const registry = await startRegistry(env, log);
  const stop = (): Promise<never> => registry.stop().then(() => process.exit(0));
  process.on("SIGTERM", stop).on("SIGINT", stop);
  return stop;
}
