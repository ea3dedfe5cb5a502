import { getRequestListener } from "@hono/node-server";
import { HttpClient } from "../net/client.js";
import { type Listener, listen } from "../net/server.js";
import { isLoopback, isWildcard, originOf } from "../protocol/addresses.js";
import type { Env } from "../system/env.js";
import type { Logger } from "../system/log.js";
import { createApp } from "./app.js";
import { readRegistryConfig } from "./config.js";
import { Directory } from "./directory.js";
import { FileStore } from "./stores/file-store.js";

export interface RunningRegistry {
  url: string;
  stop(): Promise<void>;
}

export async function startRegistry(env: Env, log: Logger): Promise<RunningRegistry> {
  const config = readRegistryConfig(env);
  const store = new FileStore(config.database, log);
  const directory = new Directory(config, store, log);
  directory.restore(await store.open());

  const http = new HttpClient({ env });
  let listener: Listener;
  try {
    listener = await listen(config, getRequestListener(createApp({ config, directory, http, log }).fetch));
  } catch (error) {
    await store.close();
    throw error;
  }

  let lastSweep = performance.now();
  const sweeper = setInterval(() => {
    // A sweep that comes late means that this process was frozen: the silence was ours, not the agents'.
    const late = performance.now() - lastSweep - config.sweepMs > config.expiryMs / 4;
    lastSweep = performance.now();
    directory.sweep(late);
  }, config.sweepMs);

  const url = originOf("http", isWildcard(config.host) ? "localhost" : config.host, listener.port);
  log.info(`The registry listens at ${url} and keeps its data in ${config.database}`);
  if (!isLoopback(config.host)) log.warn(`Listening on ${config.host} without TLS: anyone who can connect can join.`);

  return {
    url,
    async stop() {
      clearInterval(sweeper);
      // Closed first, or every cut stream would make its agent a suspect.
      for (const member of directory.members.values()) member.watcher?.close();
      await listener.close();
      http.close();
      await store.close();
    },
  };
}
