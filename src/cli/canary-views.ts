import { type CanaryComparison, type CanarySide, formatShare } from "../protocol/canary.js";
import { formatDuration } from "../protocol/durations.js";
import { printable } from "../system/terminal.js";
import { type Cell, table } from "./table.js";

export function comparisonView(comparison: CanaryComparison): string {
  const { stable, canary } = comparison;
  const head = ["", "VERSION", "REPLICAS", "CALLS", "SHARE", "ERRORS", "MEAN", "P99"];
  const allCalls = stable.measured > 0 ? stable.calls + canary.calls : 0;
  const rows = [
    ["stable", ...figures(stable, allCalls)],
    ["canary", ...figures(canary, allCalls)],
  ];
  return `${printable(headline(comparison))}\n\n${table(head, rows)}`;
}

function headline({ name, namespace, percent, max_error_percent, aborted, since }: CanaryComparison): string {
  const agent = namespace === "default" ? name : `${name} in ${namespace}`;
  const period = `These are the last ${formatDuration(Math.max(1000, Date.now() - Date.parse(since)))}.`;
  if (aborted) {
    return `The canary of ${agent} was aborted: ${aborted}. ${period}`;
  }
  return `The canary of ${agent} takes ${describeShare(percent, max_error_percent)}. ${period}`;
}

export function describeShare(percent: number, maxErrorPercent: number | undefined): string {
  const guard = maxErrorPercent === undefined ? "" : `, and aborts if more than ${maxErrorPercent}% of them fail`;
  return `${percent}% of the calls${guard}`;
}

function figures(side: CanarySide, allCalls: number): Cell[] {
  const { versions, replicas, measured, calls, errors, mean_ms, p99_ms } = side;
  const who = [versions.join(", ") || "-", measured < replicas ? `${replicas} (${measured} measured)` : replicas];
  if (measured === 0) {
    return [...who, "-", "-", "-", "-", "-"];
  }
  return [
    ...who,
    calls,
    allCalls > 0 ? formatShare(calls, allCalls) : "-",
    errors > 0 ? { text: `${errors} (${formatShare(errors, calls)})`, style: "red" } : 0,
    mean_ms === undefined ? "-" : `${Number(mean_ms.toPrecision(3))}ms`,
    p99_ms === undefined ? "-" : `≤ ${formatDuration(p99_ms)}`,
  ];
}
