import type { Logger } from "../../../system/log.js";
import type { TracesConfig } from "../config.js";
import { ConsoleExporter } from "./console.js";
import type { Exporter } from "./exporter.js";
import { JsonExporter } from "./json.js";
import { OtlpExporter } from "./otlp.js";
import { StatsExporter } from "./stats.js";

export function openExporters(config: TracesConfig, log: Logger): Exporter[] {
  const wanted = (type: TracesConfig["exporter"]): boolean => config.exporter === type || config.exporter === "multi";
  const exporters: Exporter[] = [];
  if (wanted("console")) {
    exporters.push(new ConsoleExporter(config.pretty, log));
  }
  if (wanted("json")) {
    exporters.push(new JsonExporter(config.jsonFolder, log));
  }
  if (wanted("stats") && config.stats) {
    exporters.push(new StatsExporter(log));
  }
  if (config.otlp) {
    exporters.push(new OtlpExporter(config.otlp, config.resource, log));
  }
  return exporters;
}
