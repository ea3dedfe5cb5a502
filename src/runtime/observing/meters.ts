import { formatHistogram, formatMetric, Histogram, type Labels, type Sample } from "../../system/metrics.js";
import type { Offering } from "../offering.js";

/** The calls to one tool, or through one dependency. */
export class Meter {
  readonly latency = new Histogram();
  errors = 0;
  /** Tries after a call's first. */
  failovers = 0;

  /** `began` is from `performance.now()`. */
  record(began: number, failed: boolean): void {
    this.latency.observe((performance.now() - began) / 1000);
    if (failed) this.errors++;
  }
}

export interface Readings {
  offerings: readonly Offering[];
  inFlight: number;
  shed: number;
  droppedSpans: number;
}

const BREAKER_STATES = { closed: 0, "half-open": 1, open: 2 };

/** The body of an agent's `/metrics`. */
export function formatAgentMetrics({ offerings, inFlight, shed, droppedSpans }: Readings): string {
  const tools = offerings.map(({ name, meter }): [Labels, Meter] => [{ tool: name }, meter]);
  const slots = offerings.flatMap(({ name, allSlots }) =>
    allSlots.map((slot, position) => ({
      slot,
      labels: { tool: name, capability: slot.spec.capability, position: String(position) },
    })),
  );
  const dependencies = slots.map(({ slot, labels }): [Labels, Meter] => [labels, slot.meter]);
  const breakers = new Map(
    slots.flatMap(({ slot }) => slot.routes).map(({ endpoint }) => [endpoint.agentId, BREAKER_STATES[endpoint.state]]),
  );

  const read = (meters: [Labels, Meter][], value: (meter: Meter) => number): Sample[] =>
    meters.map(([labels, meter]) => [labels, value(meter)]);
  const calls = (prefix: string, what: string, meters: [Labels, Meter][]): string[] => [
    formatMetric(
      "counter",
      `${prefix}_calls_total`,
      `${what}.`,
      read(meters, (meter) => meter.latency.count),
    ),
    formatMetric(
      "counter",
      `${prefix}_errors_total`,
      `${what} that failed.`,
      read(meters, (meter) => meter.errors),
    ),
    formatHistogram(
      `${prefix}_duration_seconds`,
      `${what}, by how long they took.`,
      meters.map(([labels, meter]) => [labels, meter.latency]),
    ),
  ];
  return [
    ...calls("mesh_tool", "Calls served", tools),
    formatMetric("gauge", "mesh_tool_calls_in_flight", "Calls being served now.", [[{}, inFlight]]),
    formatMetric("counter", "mesh_tool_calls_shed_total", "Calls turned away when overloaded or stopping.", [
      [{}, shed],
    ]),
    ...calls("mesh_dependency", "Calls to a dependency", dependencies),
    formatMetric(
      "counter",
      "mesh_dependency_failovers_total",
      "Tries after a call's first.",
      read(dependencies, (meter) => meter.failovers),
    ),
    formatMetric(
      "gauge",
      "mesh_dependency_providers",
      "Providers that a dependency is wired to.",
      slots.map(({ slot, labels }) => [labels, slot.routes.length]),
    ),
    formatMetric(
      "gauge",
      "mesh_breaker_state",
      "0 closed, 1 half-open, 2 open.",
      [...breakers].map(([provider, state]) => [{ provider }, state]),
    ),
    formatMetric("counter", "mesh_spans_dropped_total", "Spans that could not be sent.", [[{}, droppedSpans]]),
  ].join("");
}
