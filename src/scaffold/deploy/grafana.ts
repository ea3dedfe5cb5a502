import { filesIn } from "./assets.js";

interface Panel {
  title: string;
  unit?: string;
  expr: string;
}

const rateOf = (metric: string, by: string): string => `sum by (${by}) (rate(${metric}[$__rate_interval]))`;
const slowest = (metric: string, by: string): string =>
  `histogram_quantile(0.95, ${rateOf(`${metric}_bucket`, `${by}, le`)})`;
const failing = (family: string, by: string): string =>
  `${rateOf(`${family}_errors_total`, by)} / ${rateOf(`${family}_calls_total`, by)}`;

// Every replica of the registry reports the whole mesh, hence `max`.
const FIGURES: Panel[] = [
  { title: "Healthy agents", expr: 'max(mesh_registry_agents{status="healthy"})' },
  { title: "Tools", expr: "max(mesh_registry_tools)" },
  { title: "Unresolved dependencies", expr: 'max(mesh_registry_dependencies{status="unresolved"})' },
  { title: "Calls in flight", expr: "sum(mesh_tool_calls_in_flight)" },
];

const GRAPHS: Panel[] = [
  { title: "Calls", unit: "reqps", expr: rateOf("mesh_tool_calls_total", "tool") },
  { title: "Calls that fail", unit: "percentunit", expr: failing("mesh_tool", "tool") },
  { title: "Slowest 5% of calls", unit: "s", expr: slowest("mesh_tool_duration_seconds", "tool") },
  { title: "Calls to dependencies", unit: "reqps", expr: rateOf("mesh_dependency_calls_total", "capability") },
  { title: "Calls to dependencies that fail", unit: "percentunit", expr: failing("mesh_dependency", "capability") },
  { title: "Failovers", unit: "ops", expr: rateOf("mesh_dependency_failovers_total", "capability") },
  { title: "Providers", expr: "min by (capability) (mesh_dependency_providers)" },
  { title: "Calls turned away", unit: "reqps", expr: rateOf("mesh_tool_calls_shed_total", "instance") },
  { title: "Registry requests", unit: "reqps", expr: rateOf("mesh_registry_requests_total", "route") },
];

const COLUMNS = 24;
const DATASOURCE = { type: "prometheus", uid: "prometheus" };

/** The settings of Tempo and Grafana that Compose and Helm share, by path. */
export function observabilityFiles(): Map<string, string> {
  const panels = [
    ...layOut(FIGURES, "stat", { w: 6, h: 4, top: 0 }),
    ...layOut(GRAPHS, "timeseries", { w: 8, h: 8, top: 4 }),
  ];
  const dashboard = {
    uid: "mesh",
    title: "Mesh",
    schemaVersion: 39,
    refresh: "30s",
    time: { from: "now-1h", to: "now" },
    panels: panels.map((panel, index) => ({ id: index + 1, ...panel })),
  };
  return filesIn("observability").set("grafana/mesh.json", `${JSON.stringify(dashboard, null, 2)}\n`);
}

function layOut(panels: Panel[], type: string, { w, h, top }: { w: number; h: number; top: number }): object[] {
  return panels.map(({ title, unit = "short", expr }, index) => ({
    type,
    title,
    gridPos: { w, h, x: (index * w) % COLUMNS, y: top + Math.floor((index * w) / COLUMNS) * h },
    datasource: DATASOURCE,
    fieldConfig: { defaults: { unit }, overrides: [] },
    targets: [{ refId: "A", datasource: DATASOURCE, legendFormat: "__auto", expr }],
  }));
}
