import { VERSION } from "../../version.js";
import { filesIn } from "./assets.js";
import { observabilityFiles } from "./grafana.js";
import { valuesSchema } from "./values-schema.js";

export const CHARTS = { core: "helm/mcp-mesh-core", agent: "helm/mcp-mesh-agent" } as const;

/** Both charts' files by path. Each gets the helpers and values in templates/deploy/helm/common/, under its own name. */
export function chartFiles(): Map<string, string> {
  const files = new Map<string, string>();
  for (const chart of ["core", "agent"] as const) {
    const add = (path: string, text: string): void => {
      const key = `${CHARTS[chart]}/${path}`;
      const filled = text.replaceAll("__CHART__", `mcp-mesh-${chart}`).replaceAll("__VERSION__", VERSION);
      files.set(key, (files.get(key) ?? "") + filled);
    };
    for (const [path, text] of [...filesIn(CHARTS[chart]), ...filesIn("helm/common")]) {
      add(path, text);
    }
    add("values.schema.json", `${JSON.stringify(valuesSchema(chart), null, 2)}\n`);
    if (chart === "core") {
      for (const [path, text] of observabilityFiles()) {
        add(`files/${path}`, text);
      }
    }
  }
  return files;
}
