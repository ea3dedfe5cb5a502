import { hostname } from "node:os";
import { HttpClient } from "../net/client.js";
import { handlerOf } from "../net/hono.js";
import { type Listener, listen } from "../net/server.js";
import { isLoopback, isWildcard, originOf, unbracket } from "../protocol/addresses.js";
import type { Env } from "../system/env.js";
import type { Logger } from "../system/log.js";
import { outwardAddresses } from "../system/network.js";
import { within } from "../system/waiting.js";
import { MeshTls } from "../tls/mesh-tls.js";
import { REGISTRY_HOLDER_NAME } from "../tls/sources/source.js";
import { createApp } from "./app.js";
import { Canaries } from "./canaries/canaries.js";
import { clusterListenerOf } from "./cluster-listener.js";
import { type RegistryConfig, readRegistryConfig } from "./config.js";
import { isPostgres } from "./database.js";
import { Directory } from "./directory/directory.js";
import { checkRestoredAgents } from "./probing.js";
import { RequestMeter } from "./request-meter.js";
import { Security } from "./security.js";
import { FileStore } from "./stores/file-store.js";
import type { Store } from "./stores/store.js";
import { Tracing } from "./traces/tracing.js";

/** The longest that the check of stored agents holds up the start. After that it goes on in the background. */
const STARTUP_CHECK_MS = 5000;

export interface RunningRegistry {
  url: string;
  stop(): Promise<void>;
}

export async function startRegistry(env: Env, log: Logger): Promise<RunningRegistry> {
  const config = readRegistryConfig(env);
  const store = await createStore(config, env, log);
  const { cluster } = store;
  const directory = new Directory(config, store, log);
  directory.restore(await store.open());

  const hosts = certifiedHosts(config);
  const tls = config.tls && new MeshTls(config.tls, { kind: "registry", name: REGISTRY_HOLDER_NAME, hosts }, log);
  const http = new HttpClient({ env, tls });
  const tracing = new Tracing(config.traces, log, cluster && ((spans) => cluster.shareSpans(spans)));
  const requests = new RequestMeter();
  let security: Security | undefined;
  let listener: Listener;
  const stopping = new AbortController();
  let checked: Promise<void> | undefined;
  try {
    const machines =
      config.tls && (await (await import("./machines/open.js")).openMachines(config.tls, hosts, cluster, log));
    await tls?.start();
    security = tls && new Security({ tls, folder: config.entitiesFolder, directory, log, cluster, machines });
    directory.finishRestoring();
    await tracing.start();
    const canaries = new Canaries(directory, http);
    const startedAt = performance.now();
    const parts = { config, directory, canaries, http, log, security, tracing, requests, cluster, startedAt };
    cluster?.follow(clusterListenerOf(parts));
    // Before the first request, which must not be told of agents that a reboot has ended.
    checked = checkRestoredAgents(parts, stopping.signal);
    await within(STARTUP_CHECK_MS, checked);
    const app = createApp(parts);
    listener = await listen({ ...config, acceptor: security?.acceptor }, requests.around(handlerOf(app)));
  } catch (error) {
    stopping.abort();
    await checked;
    security?.close();
    await tracing.stop();
    http.close();
    await store.close();
    throw error;
  }

  const closeWatches = (): void => {
    for (const member of directory.members.values()) {
      member.watcher?.close();
    }
  };
  // No agent could send a heartbeat while the registry was starting.
  directory.postponeExpiries();
  let lastSweep = performance.now();
  const sweeper = setInterval(() => {
    // A sweep that comes late means that this process was frozen, and so could not receive heartbeats.
    const late = performance.now() - lastSweep - config.sweepMs > config.expiryMs / 4;
    lastSweep = performance.now();
    const contact = cluster?.contact ?? "current";
    directory.sweep(late || contact !== "current");
    // Its agents then move to a replica that can still reach the database.
    if (contact === "cut-off") {
      closeWatches();
    }
  }, config.sweepMs);

  const url = originOf(tls ? "https" : "http", isWildcard(config.host) ? "localhost" : config.host, listener.port);
  log.info(`The registry listens at ${url} and keeps its data in ${store.place}`);
  if (!tls && !isLoopback(config.host)) {
    log.warn(`Listening on ${config.host} without TLS: anyone who can connect can join.`);
  }

  return {
    url,
    async stop() {
      clearInterval(sweeper);
      stopping.abort();
      security?.close();
      // These close first. A stream that was cut instead would have its agent probed, and perhaps withdrawn.
      closeWatches();
      await listener.close();
      // Closing the client would cut these probes, which would count as proof of death.
      await checked;
      await tracing.stop();
      http.close();
      await store.close();
    },
  };
}

/** The names and addresses for the registry's certificate. */
function certifiedHosts({ host, allowedHosts, tls }: RegistryConfig): string[] {
  const named = [host, ...allowedHosts].filter((each) => !isWildcard(each) && each !== "*").map(unbracket);
  // Another provider may refuse to certify names that its role does not allow.
  const isOpenToAll = isWildcard(host) && tls?.source.provider === "local";
  return isOpenToAll ? [...named, hostname(), ...outwardAddresses().map(({ address }) => address)] : named;
}

async function createStore(config: RegistryConfig, env: Env, log: Logger): Promise<Store> {
  if (!isPostgres(config.database)) {
    return new FileStore(config.database, log);
  }
  const { PostgresStore } = await import("./stores/postgres/postgres-store.js");
  return new PostgresStore(config.database, env, config, log);
}
