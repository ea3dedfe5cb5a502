import { basename, resolve } from "node:path";
import { isObject, type JsonObject } from "../../protocol/json.js";
import { nearest } from "../../protocol/suggest.js";
import type { Field } from "../../stack/field.js";
import { readTime } from "./yaml.js";

export const REPORT_FORMATS = ["html", "json", "junit"] as const;
export type ReportFormat = (typeof REPORT_FORMATS)[number];
export const MAX_PARALLEL = 64;

export interface SuiteConfig {
  name: string;
  mode: "standalone" | "docker" | "k8s";
  disabled: boolean;
  image: string | undefined;
  network: string | undefined;
  parallel: number;
  timeoutMs: number;
  retries: number;
  reports: { folder: string; formats: ReportFormat[]; keep: number | undefined };
  /** The whole file, for `${config.…}`. */
  values: JsonObject;
}

const SECTIONS: Record<string, string[]> = {
  suite: ["name", "description", "mode", "disabled"],
  docker: ["base_image", "network"],
  execution: ["max_workers", "timeout"],
  defaults: ["timeout", "parallel", "retry"],
  reports: ["output_dir", "formats", "keep_last"],
};

export function readConfig(root: Field, folder: string): SuiteConfig {
  for (const [name, keys] of Object.entries(SECTIONS)) {
    root.get(name).allowOnly(keys);
  }
  // Other sections are the suite's own, unless both the name and the content say that one of ours was meant.
  for (const [name, field] of root.strays(Object.keys(SECTIONS))) {
    const meant = nearest(name, Object.keys(SECTIONS)) ?? "";
    if (isObject(field.value) && SECTIONS[meant]?.some((key) => field.get(key).given)) {
      field.fail("there is no such section", `Did you mean "${meant}"?`);
    }
  }
  const at = (section: string, key: string): Field => root.get(section).get(key);
  const mode = at("suite", "mode").given;
  const formats = at("reports", "formats").given?.oneOrMore();
  return {
    name: at("suite", "name").given?.text() ?? basename(folder),
    mode: mode?.choice(["standalone", "docker", "k8s"] as const) ?? "standalone",
    disabled: at("suite", "disabled").given?.flag() ?? false,
    image: at("docker", "base_image").given?.text(),
    network: at("docker", "network").given?.text(),
    parallel:
      at("execution", "max_workers").given?.count(1, MAX_PARALLEL) ??
      at("defaults", "parallel").given?.count(1, MAX_PARALLEL) ??
      1,
    timeoutMs: readTime(at("execution", "timeout")) ?? readTime(at("defaults", "timeout")) ?? 300_000,
    retries: at("defaults", "retry").given?.count(0, 10) ?? 0,
    reports: {
      folder: resolve(folder, at("reports", "output_dir").given?.text() ?? "reports"),
      formats: formats?.map((format) => format.choice(REPORT_FORMATS)) ?? [...REPORT_FORMATS],
      keep: at("reports", "keep_last").given?.count(1, 100_000),
    },
    values: isObject(root.value) ? root.value : {},
  };
}
