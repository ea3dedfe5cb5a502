import { isLoopback } from "../protocol/addresses.js";
import type { AgentEntry } from "../protocol/listing.js";
import { inspectAddresses, waitsForDebugger } from "../supervisor/inspection.js";
import type { Started } from "../supervisor/instructions.js";
import type { Plan } from "../supervisor/plan.js";
import type { Step } from "../supervisor/reconcile.js";
import { paint, printable, type Style } from "../system/terminal.js";
import { ledgerFile } from "../tls/config.js";
import { hasMembers } from "../tls/machines/ledger.js";
import { table } from "./table.js";

const COLOURS: Style[] = ["cyan", "magenta", "green", "yellow", "blue"];
const REASONS_SHOWN = 5;

/** Makes a function that puts an agent's name before a line of its output. */
export function lineLabeller({ agents }: Plan): (name: string, line: string) => string {
  const names = agents.map(({ name }) => name);
  const width = Math.max(0, ...names.map((name) => name.length));
  return (name, line) => {
    const colour = COLOURS[names.indexOf(name) % COLOURS.length] ?? "gray";
    return `${paint(colour, `${name.padEnd(width)} |`)} ${printable(line)}`;
  };
}

export function startedLines({ registry }: Plan, started: Started): string[] {
  const { launchedRegistry, agents, waiting, debugged } = started;
  const lines = [
    `${launchedRegistry ? "Started a" : "Using the"} registry at ${registry.url}`,
    ...agents.flatMap(agentLines),
    ...debugged.map(({ name, ports, waits }) =>
      waits ? `${name} ${waitsForDebugger(ports)}` : `Debug ${name} at ${inspectAddresses(ports)}`,
    ),
    ...waiting.map(({ name, reason }) => `${reason} It waits for a change; see \`meshctl logs ${name}\`.`),
  ];
  const exposed = [
    registry.env.HOST,
    ...agents.map(({ endpoint }) => endpoint.startsWith("http:") && new URL(endpoint).hostname),
  ];
  if (registry.url.startsWith("http:") && exposed.some((host) => host && !isLoopback(host))) {
    lines.push("Warning: this mesh listens beyond loopback without TLS.");
  }
  const isLocalOnly = launchedRegistry && isLoopback(registry.env.HOST || "localhost");
  if (isLocalOnly && registry.localCa && hasMembers(ledgerFile(registry.env))) {
    lines.push(
      "Warning: this mesh has invited other machines, but listens only on loopback. Start it with HOST=0.0.0.0.",
    );
  }
  return lines;
}

export function agentLines({ id, endpoint, dependency_resolutions }: AgentEntry): string[] {
  const unresolved = (dependency_resolutions ?? []).filter(({ status }) => status !== "available");
  return [
    // `stdio:` stands for an agent that the mesh cannot call, such as a web app on a port of its own.
    endpoint.startsWith("stdio:") ? `Started ${id}` : `Started ${id} at ${endpoint}`,
    ...unresolved.map(({ capability, function_name }) => `  ${function_name} has no provider of "${capability}" yet`),
  ];
}

export function stepsView(steps: readonly Step[]): string {
  return table(
    ["AGENT", "ACTION", "WHY"],
    steps.map((step) => [step.name, step.action, why(step)]),
  );
}

/** For a step that was taken with a running agent. */
export function updatedLine(step: Step): string {
  if (step.action === "keep") {
    return `${step.name} is up to date`;
  }
  return `${step.action === "scale" ? "Scaled" : "Replaced"} ${step.name}: ${why(step)}`;
}

function why({ reasons }: Step): string {
  const more = reasons.length > REASONS_SHOWN ? `, and ${reasons.length - REASONS_SHOWN} more` : "";
  return reasons.slice(0, REASONS_SHOWN).join(", ") + more;
}
