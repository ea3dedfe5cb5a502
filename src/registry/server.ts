import { getRequestListener } from "@hono/node-server";
import { HttpClient } from "../net/client.js";
import { type Listener, listen } from "../net/server.js";
import { isLoopback, isWildcard, originOf, unbracket } from "../protocol/addresses.js";
import type { Env } from "../system/env.js";
import type { Logger } from "../system/log.js";
import { MeshTls } from "../tls/mesh-tls.js";
import { REGISTRY_HOLDER_NAME } from "../tls/sources/source.js";
import { createApp } from "./app.js";
import { readRegistryConfig } from "./config.js";
import { Directory } from "./directory.js";
import { RequestMeter } from "./metrics.js";
import { Security } from "./security.js";
import { FileStore } from "./stores/file-store.js";
import { Tracing } from "./traces/tracing.js";

export interface RunningRegistry {
  url: string;
  stop(): Promise<void>;
}

export async function startRegistry(env: Env, log: Logger): Promise<RunningRegistry> {
  const config = readRegistryConfig(env);
  const store = new FileStore(config.database, log);
  const directory = new Directory(config, store, log);
  directory.restore(await store.open());

  const hosts = [config.host, ...config.allowedHosts]
    .filter((host) => !isWildcard(host) && host !== "*")
    .map(unbracket);
  const tls = config.tls && new MeshTls(config.tls, { kind: "registry", name: REGISTRY_HOLDER_NAME, hosts }, log);
  const http = new HttpClient({ env, tls });
  const tracing = new Tracing(config.traces, log);
  const requests = new RequestMeter();
  let security: Security | undefined;
  let listener: Listener;
  try {
    await tls?.start();
    security = tls && new Security(tls, config.entitiesFolder, directory, log);
    await tracing.start();
    const app = createApp({ config, directory, http, log, security, tracing, requests });
    listener = await listen({ ...config, gate: security?.gate }, requests.around(getRequestListener(app.fetch)));
  } catch (error) {
    security?.close();
    await tracing.stop();
    http.close();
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

  const url = originOf(tls ? "https" : "http", isWildcard(config.host) ? "localhost" : config.host, listener.port);
  log.info(`The registry listens at ${url} and keeps its data in ${config.database}`);
  if (!tls && !isLoopback(config.host))
    log.warn(`Listening on ${config.host} without TLS: anyone who can connect can join.`);

  return {
    url,
    async stop() {
      clearInterval(sweeper);
      security?.close();
      // Closed first, or every cut stream would make its agent a suspect.
      for (const member of directory.members.values()) member.watcher?.close();
      await listener.close();
      await tracing.stop();
      http.close();
      await store.close();
    },
  };
}
