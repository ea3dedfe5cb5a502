import type { RequestListener } from "node:http";
import {
  formatHistogram,
  formatMetric,
  Histogram,
  type Labels,
  METRICS_CONTENT_TYPE,
  type Sample,
} from "../system/metrics.js";
import type { RegistryApp, RegistryParts } from "./app.js";
import type { Directory } from "./directory.js";
import type { Tracing } from "./traces/tracing.js";
import { needsOf, rankingOf } from "./wiring.js";

/** A fixed list, because a label for every path that a client makes up would grow without bound. */
const ROUTES = ["heartbeat", "agents", "events", "proxy", "trace", "admin", "health", "metrics"];

interface RouteMeter {
  latency: Histogram;
  /** By HTTP status. */
  answers: Map<number, number>;
}

/** Counts and times the registry's requests, by the first part of their path. */
export class RequestMeter {
  readonly routes = new Map<string, RouteMeter>(
    [...ROUTES, "other"].map((route) => [route, { latency: new Histogram(), answers: new Map() }]),
  );

  around(handle: RequestListener): RequestListener {
    return (request, response) => {
      const began = performance.now();
      const [, route = ""] = /^\/(\w+)/.exec(request.url ?? "") ?? [];
      // A watch stream lasts as long as its agent, and has a gauge instead.
      const meter = route === "watch" ? undefined : (this.routes.get(route) ?? this.routes.get("other"));
      if (meter) {
        response.on("finish", () => {
          meter.latency.observe((performance.now() - began) / 1000);
          meter.answers.set(response.statusCode, (meter.answers.get(response.statusCode) ?? 0) + 1);
        });
      }
      handle(request, response);
    };
  }
}

export function addMetricsRoute(app: RegistryApp, { directory, requests, tracing }: RegistryParts): void {
  app.get("/metrics", (c) => {
    const metrics = [...meshMetrics(directory), ...requestMetrics(requests), ...traceMetrics(tracing)];
    return c.body([...metrics, ...processMetrics()].join(""), 200, { "content-type": METRICS_CONTENT_TYPE });
  });
}

const only = (value: number): Sample[] => [[{}, value]];
const by = (label: string, counts: Record<string, number>): Sample[] =>
  Object.entries(counts).map(([text, count]) => [{ [label]: text }, count]);

function meshMetrics({ members }: Directory): string[] {
  const healthy = [...members.values()].filter((member) => member.healthy);
  const offers = healthy.flatMap((member) => member.offers);
  const needs = offers.flatMap((offer) => needsOf(offer, "dependency"));
  const resolved = needs.filter((need) => rankingOf(need).length > 0).length;
  const agents = by("status", { healthy: healthy.length, unhealthy: members.size - healthy.length });
  const dependencies = by("status", { resolved, unresolved: needs.length - resolved });
  const watching = healthy.filter(({ watcher }) => watcher).length;
  return [
    formatMetric("gauge", "mesh_registry_agents", "Agents that the registry knows.", agents),
    formatMetric("gauge", "mesh_registry_tools", "Tools of healthy agents.", only(offers.length)),
    formatMetric("gauge", "mesh_registry_dependencies", "Dependencies of healthy agents.", dependencies),
    formatMetric("gauge", "mesh_registry_watch_streams", "Agents that have their wiring pushed.", only(watching)),
  ];
}

function requestMetrics({ routes }: RequestMeter): string[] {
  const used = [...routes].filter(([, { answers }]) => answers.size > 0);
  const counts = used.flatMap(([route, { answers }]) =>
    [...answers].map(([status, count]): Sample => [{ route, code: String(status) }, count]),
  );
  const latencies = used.map(([route, { latency }]): [Labels, Histogram] => [{ route }, latency]);
  return [
    formatMetric("counter", "mesh_registry_requests_total", "Requests answered.", counts),
    formatHistogram("mesh_registry_request_duration_seconds", "Requests, by how long they took.", latencies),
  ];
}

function traceMetrics({ store, exporters }: Tracing): string[] {
  const exports = exporters.flatMap(({ name, exported, dropped }): Sample[] => [
    [{ exporter: name, outcome: "exported" }, exported],
    [{ exporter: name, outcome: "dropped" }, dropped],
  ]);
  return [
    formatMetric("counter", "mesh_registry_spans_total", "Spans received.", by("outcome", store.received)),
    formatMetric("gauge", "mesh_registry_traces", "Traces in memory.", only(store.traces.size)),
    formatMetric("gauge", "mesh_registry_trace_bytes", "Their estimated size.", only(store.bytes)),
    formatMetric("counter", "mesh_registry_traces_evicted_total", "Traces dropped to make room.", only(store.evicted)),
    formatMetric("counter", "mesh_registry_exports_total", "Traces, or spans for OTLP, given to an exporter.", exports),
  ];
}

function processMetrics(): string[] {
  const { user, system } = process.cpuUsage();
  return [
    formatMetric("counter", "process_cpu_seconds_total", "Processor time used.", only((user + system) / 1e6)),
    formatMetric("gauge", "process_resident_memory_bytes", "Resident memory.", only(process.memoryUsage.rss())),
    formatMetric("gauge", "process_start_time_seconds", "When the process began.", only(performance.timeOrigin / 1000)),
  ];
}
