import { HttpClient } from "../net/client.js";
import { handlerOf } from "../net/hono.js";
import { type Listener, listen } from "../net/server.js";
import { isLoopback, isWildcard, originOf, unbracket } from "../protocol/addresses.js";
import type { Env } from "../system/env.js";
import type { Logger } from "../system/log.js";
import { MeshTls } from "../tls/mesh-tls.js";
import { REGISTRY_HOLDER_NAME } from "../tls/sources/source.js";
import { createApp } from "./app.js";
import { isPostgres, type RegistryConfig, readRegistryConfig } from "./config.js";
import { Directory } from "./directory.js";
import { followerOf } from "./follower.js";
import { RequestMeter } from "./metrics.js";
import { Security } from "./security.js";
import { FileStore } from "./stores/file-store.js";
import type { Store } from "./stores/store.js";
import { Tracing } from "./traces/tracing.js";

export interface RunningRegistry {
  url: string;
  stop(): Promise<void>;
}

export async function startRegistry(env: Env, log: Logger): Promise<RunningRegistry> {
  const config = readRegistryConfig(env);
  const store = await createStore(config, log);
  const { peers } = store;
  const directory = new Directory(config, store, log);
  directory.restore(await store.open());

  const hosts = [config.host, ...config.allowedHosts]
    .filter((host) => !isWildcard(host) && host !== "*")
    .map(unbracket);
  const tls = config.tls && new MeshTls(config.tls, { kind: "registry", name: REGISTRY_HOLDER_NAME, hosts }, log);
  const http = new HttpClient({ env, tls });
  const tracing = new Tracing(config.traces, log, peers && ((spans) => peers.shareSpans(spans)));
  const requests = new RequestMeter();
  let security: Security | undefined;
  let listener: Listener;
  try {
    await tls?.start();
    security = tls && new Security(tls, config.entitiesFolder, directory, log, peers);
    await tracing.start();
    const parts = { config, directory, http, log, security, tracing, requests, peers };
    peers?.follow(followerOf(parts));
    const app = createApp(parts);
    listener = await listen({ ...config, gate: security?.gate }, requests.around(handlerOf(app)));
  } catch (error) {
    security?.close();
    await tracing.stop();
    http.close();
    await store.close();
    throw error;
  }

  const closeWatches = (): void => {
    for (const member of directory.members.values()) member.watcher?.close();
  };
  let lastSweep = performance.now();
  const sweeper = setInterval(() => {
    // A sweep that comes late means that this process was frozen: the silence was ours, not the agents'.
    const late = performance.now() - lastSweep - config.sweepMs > config.expiryMs / 4;
    lastSweep = performance.now();
    const contact = peers?.contact ?? "current";
    directory.sweep(late || contact !== "current");
    // Its agents then look for a replica that the others can hear.
    if (contact === "cut-off") closeWatches();
  }, config.sweepMs);

  const url = originOf(tls ? "https" : "http", isWildcard(config.host) ? "localhost" : config.host, listener.port);
  log.info(`The registry listens at ${url} and keeps its data in ${store.place}`);
  if (!tls && !isLoopback(config.host))
    log.warn(`Listening on ${config.host} without TLS: anyone who can connect can join.`);

  return {
    url,
    async stop() {
      clearInterval(sweeper);
      security?.close();
      // Closed first, or every cut stream would make its agent a suspect.
      closeWatches();
      await listener.close();
      await tracing.stop();
      http.close();
      await store.close();
    },
  };
}

async function createStore(config: RegistryConfig, log: Logger): Promise<Store> {
  if (!isPostgres(config.database)) return new FileStore(config.database, log);
  const { PostgresStore } = await import("./stores/postgres/postgres-store.js");
  return new PostgresStore(config, log);
}
