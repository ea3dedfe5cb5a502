import { resolve } from "node:path";
import { parseServerFlag } from "../stack/command.js";
import { isStackFile } from "../stack/extensions.js";
import type { Stack } from "../stack/read.js";
import { type Plan, planStart } from "../supervisor/plan.js";
import type { Env } from "../system/env.js";
import { parseAssignment, readEnvFile } from "../system/env-file.js";
import { inspectionOf } from "./flags.js";
import { parseApiFlags } from "./openapi-flags.js";
import { readSettings, type Settings } from "./settings.js";
import type { StartFlags } from "./start-flags.js";

/** One `meshctl start` as plain data, from which a supervisor plans again to read the env files anew. */
export interface StartRequest {
  paths: string[];
  flags: StartFlags;
  /** The command's own environment. */
  inherited: Env;
  cwd: string;
}

/** Reads the files that a request names, and plans what to run. `notes` say what is passed over. */
export async function resolveStart(
  request: StartRequest,
): Promise<{ settings: Settings; plan: Plan; notes: string[] }> {
  const { paths, flags, inherited } = request;
  const given = variablesOf(flags);
  const stacks: Stack[] = [];
  for (const path of paths.filter(isStackFile)) {
    const { readStack } = await import("../stack/read.js");
    const stack = readStack(path, inherited, given, { mayBeEmpty: flags["remove-orphans"] });
    const file = resolve(path);
    stacks.push({
      ...stack,
      entries: stack.entries.map((entry) => ({ ...entry, stack: file })),
      leftOut: stack.leftOut.map((problem) => ({ ...problem, stack: file })),
    });
  }
  const declared: Env = Object.assign({}, ...stacks.map(({ env }) => env), given);
  const settings = readSettings(flags, { ...inherited, ...declared });
  const inspection = inspectionOf(flags);
  const plan = planStart({
    entries: [
      ...paths.filter((path) => !isStackFile(path)).map((path) => ({ path })),
      ...stacks.flatMap(({ entries }) => entries),
      ...(flags.mcp ?? []).map((text) => parseServerFlag(text, settings.env, given)),
      ...(flags.openapi === undefined ? [] : [parseApiFlags(flags.openapi, flags, settings.env)]),
    ],
    env: settings.env,
    declared: Object.keys(declared),
    database: flags["db-path"] ?? (flags["registry-only"] ? settings.env : inherited).DATABASE_URL,
    replicas: flags.replicas,
    watch: flags.watch,
    inspection,
    connectOnly: flags["connect-only"],
    workingDir: flags["working-dir"],
    startupMs: flags["startup-timeout"] ?? settings.startupSeconds * 1000,
    shutdownMs: flags["shutdown-timeout"] ?? settings.shutdownSeconds * 1000,
  });

  plan.stacks = paths.filter(isStackFile).map((path) => resolve(path));
  plan.leftOut = [...stacks.flatMap(({ leftOut }) => leftOut), ...(plan.leftOut ?? [])];
  const envFiles = [
    ...(flags["env-file"] ?? []).map((path) => resolve(path)),
    ...stacks.flatMap((stack) => stack.envFiles),
  ];
  plan.replanning = { envFiles, request };
  const notes = stacks.flatMap((stack) => stack.notes);
  for (const { name } of plan.agents.filter((agent) => inspection && !agent.inspection)) {
    notes.push(`${name} is not a TypeScript or JavaScript agent, so it gets no debugger.`);
  }
  return { settings, plan, notes };
}

/** The environment that the flags stand for. */
function variablesOf(flags: StartFlags): Env {
  const interval = flags["health-check-interval"];
  const shutdownMs = flags["shutdown-timeout"] ?? 0;
  const fromFlags: Env = {
    MCP_MESH_LOG_LEVEL: flags.debug || flags.verbose ? "DEBUG" : flags["log-level"],
    MCP_MESH_DEBUG_MODE: flags.debug ? "true" : undefined,
    ...(flags["tls-auto"] && { MCP_MESH_TLS_PROVIDER: "local", MCP_MESH_TLS_MODE: "strict" }),
    MCP_MESH_DISTRIBUTED_TRACING_ENABLED: flags.dte ? "true" : undefined,
    MCP_MESH_AGENT_NAME: flags["agent-name"],
    MCP_MESH_AGENT_VERSION: flags["agent-version"],
    MCP_MESH_AGENT_CAPABILITIES: flags.capabilities?.join(),
    MCP_MESH_HEALTH_INTERVAL: interval === undefined ? undefined : String(interval / 1000),
    // Left alone, an agent gives its calls up after 8 s, however long the supervisor would wait.
    MCP_MESH_SHUTDOWN_TIMEOUT: shutdownMs > 10_000 ? String(shutdownMs / 1000 - 2) : undefined,
  };
  return Object.fromEntries([
    ...(flags["env-file"] ?? []).flatMap((path) => Object.entries(readEnvFile(path))),
    ...(flags.env ?? []).map(parseAssignment),
    ...Object.entries(fromFlags).filter(([, value]) => value !== undefined),
  ]);
}
