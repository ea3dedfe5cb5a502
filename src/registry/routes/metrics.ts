import {
  formatHistogram,
  formatMetric,
  type Histogram,
  type Labels,
  METRICS_CONTENT_TYPE,
  type Sample,
} from "../../system/metrics.js";
import type { Directory } from "../directory/directory.js";
import { toolsOf } from "../directory/member.js";
import { needsOf, rankingOf } from "../directory/wiring.js";
import type { RequestMeter } from "../request-meter.js";
import type { Tracing } from "../traces/tracing.js";
import { type Routes, unlessRestricted } from "./route.js";

export const METRICS_ROUTES: Routes = {
  "GET /metrics": {
    summary: "Prometheus metrics.",
    replies: { 200: "text/plain" },
    denial: unlessRestricted,
    handle(c, { directory, requests, tracing }) {
      const metrics = [
        ...meshMetrics(directory),
        ...requestMetrics(requests),
        ...traceMetrics(tracing),
        ...processMetrics(),
      ];
      return c.body(metrics.join(""), 200, { "content-type": METRICS_CONTENT_TYPE });
    },
  },
};

const only = (value: number): Sample[] => [[{}, value]];
const by = (label: string, counts: Record<string, number>): Sample[] =>
  Object.entries(counts).map(([text, count]) => [{ [label]: text }, count]);

function meshMetrics({ members }: Directory): string[] {
  const healthy = [...members.values()].filter((member) => member.healthy);
  const offerings = healthy.flatMap(toolsOf);
  const needs = offerings.flatMap((offering) => needsOf(offering, "dependency"));
  const resolved = needs.filter((need) => rankingOf(need).length > 0).length;
  const agents = by("status", { healthy: healthy.length, unhealthy: members.size - healthy.length });
  const dependencies = by("status", { resolved, unresolved: needs.length - resolved });
  const watching = healthy.filter(({ watcher }) => watcher).length;
  return [
    formatMetric("gauge", "mesh_registry_agents", "Agents that the registry knows.", agents),
    formatMetric("gauge", "mesh_registry_tools", "Tools of healthy agents.", only(offerings.length)),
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
