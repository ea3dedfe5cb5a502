import type { HttpClient } from "../net/client.js";
import type { Logger } from "../system/log.js";
import type { Canaries } from "./canaries/canaries.js";
import type { RegistryConfig } from "./config.js";
import type { Directory } from "./directory/directory.js";
import type { RequestMeter } from "./request-meter.js";
import type { Security } from "./security.js";
import type { Cluster } from "./stores/store.js";
import type { Tracing } from "./traces/tracing.js";

/** What a running registry is made of. Every route is given this. */
export interface RegistryParts {
  config: RegistryConfig;
  directory: Directory;
  canaries: Canaries;
  http: HttpClient;
  log: Logger;
  tracing: Tracing;
  requests: RequestMeter;
  /** On the monotonic clock. */
  startedAt: number;
  /** Set when the mesh is on TLS. */
  security?: Security;
  /** Set when its store can be shared with other replicas. */
  cluster?: Cluster;
}
