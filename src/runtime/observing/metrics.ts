import { formatHistogram, formatMetric, type Labels, type Sample } from "../../system/metrics.js";
import type { Binding } from "../calling/binding.js";
import type { Catalog } from "../offerings/catalog.js";
import { bindingsOf } from "../offerings/injectable.js";
import type { Inbound } from "../serving/inbound.js";
import type { Meter } from "./meter.js";
import type { Tracer } from "./tracer.js";

type Labelled<Subject> = readonly [labels: Labels, subject: Subject];

const BREAKER_STATES = { closed: 0, "half-open": 1, open: 2 };

/** The body of an agent's `/metrics`. */
export function formatAgentMetrics(catalog: Catalog, inbound: Inbound, tracer: Tracer): string {
  return [
    ...servingMetrics(catalog, inbound),
    ...callingMetrics(catalog),
    formatMetric("counter", "mesh_spans_dropped_total", "Spans that could not be sent.", [[{}, tracer.dropped]]),
  ].join("");
}

function servingMetrics(catalog: Catalog, { admission, watchdog }: Inbound): string[] {
  const tools = catalog.all.map(({ name, meter }): Labelled<Meter> => [{ tool: name }, meter]);
  return [
    ...callMetrics("mesh_tool", "Calls served", tools),
    formatMetric("gauge", "mesh_tool_calls_in_flight", "Calls being served now.", [[{}, admission.inFlight]]),
    formatMetric("gauge", "mesh_tool_calls_stuck", "Handlers that still run after their call was given up.", [
      [{}, watchdog.stuckCount],
    ]),
    formatMetric("counter", "mesh_tool_calls_shed_total", "Calls turned away when overloaded or stopping.", [
      [{}, admission.shed],
    ]),
  ];
}

function callingMetrics(catalog: Catalog): string[] {
  const bindings = catalog.consumers.flatMap((consumer) =>
    bindingsOf(consumer).map((binding, position): Labelled<Binding> => {
      return [{ tool: consumer.name, capability: binding.spec.capability, position: String(position) }, binding];
    }),
  );
  const meters = bindings.map(([labels, { meter }]): Labelled<Meter> => [labels, meter]);
  const failovers = samples(meters, (meter) => meter.failovers);
  const providers = samples(bindings, (binding) => binding.targets.length);
  const targets = bindings.flatMap(([, binding]) => binding.targets);
  const breakers = new Map(targets.map(({ agentId, breaker }) => [agentId, BREAKER_STATES[breaker.state]]));
  const states = [...breakers].map(([provider, state]): Sample => [{ provider }, state]);
  return [
    ...callMetrics("mesh_dependency", "Calls to a dependency", meters),
    formatMetric("counter", "mesh_dependency_failovers_total", "Tries after a call's first.", failovers),
    formatMetric("gauge", "mesh_dependency_providers", "Providers that a dependency is wired to.", providers),
    formatMetric("gauge", "mesh_breaker_state", "0 closed, 1 half-open, 2 open.", states),
  ];
}

function callMetrics(prefix: string, what: string, meters: Labelled<Meter>[]): string[] {
  const calls = samples(meters, (meter) => meter.latency.count);
  const errors = samples(meters, (meter) => meter.errors);
  const latencies = meters.map(([labels, meter]) => [labels, meter.latency] as const);
  return [
    formatMetric("counter", `${prefix}_calls_total`, `${what}.`, calls),
    formatMetric("counter", `${prefix}_errors_total`, `${what} that failed.`, errors),
    formatHistogram(`${prefix}_duration_seconds`, `${what}, by how long they took.`, latencies),
  ];
}

function samples<Subject>(subjects: Labelled<Subject>[], value: (subject: Subject) => number): Sample[] {
  return subjects.map(([labels, subject]) => [labels, value(subject)]);
}
