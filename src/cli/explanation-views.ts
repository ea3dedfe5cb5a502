import {
  type Explanation,
  formatSelector,
  type NeedExplanation,
  type Verdict,
  whyUnresolved,
} from "../protocol/explanation.js";
import { paint, printable, type Style } from "../system/terminal.js";
import { table } from "./table.js";

const STYLES: Record<Verdict, Style> = {
  chosen: "green",
  replica: "green",
  fallback: "cyan",
  unused: "gray",
  dropped: "red",
};

export function candidatesView({ candidates, omitted }: Explanation, indent = ""): string {
  const onTls = candidates.some(({ entity }) => entity);
  const rows = candidates.map(({ verdict, agent_id, function_name, entity, score, version, tags, reason }) => [
    { text: verdict, style: STYLES[verdict] },
    `${agent_id}:${function_name}`,
    ...(onTls ? [entity ?? "-"] : []),
    score ?? "-",
    version,
    tags.join() || "-",
    reason,
  ]);
  const listed = table(
    ["VERDICT", "PROVIDER", ...(onTls ? ["ENTITY"] : []), "SCORE", "VERSION", "TAGS", "WHY"],
    rows,
    indent,
  );
  return omitted > 0 ? `${listed}\n${indent}and ${omitted} more` : listed;
}

export function needView(need: NeedExplanation): string {
  const { function_name, kind, index, required, selector, resolved, candidates } = need;
  const slot = { dependency: `dependency ${index}`, llm_provider: "model", llm_filter: `tool filter ${index}` }[kind];
  const title = `${function_name}, ${slot}${required ? " (required)" : ""}: ${formatSelector(selector)}`;
  return [
    paint("bold", printable(title)),
    candidates.length > 0 && candidatesView(need, "  "),
    !resolved && `  ${paint("red", "Unresolved.")} ${printable(whyUnresolved(need))}`,
  ]
    .filter(Boolean)
    .join("\n");
}
