import { Args, Flags, type Interfaces } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { dashboardFlags, NO_BROWSER } from "../cli/dashboard-flags.js";
import { durationFlag, registryFlags } from "../cli/flags.js";
import { readSettings } from "../cli/settings.js";
import { isLoopback } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { parseServerFlag } from "../stack/command.js";
import { isStackFile } from "../stack/extensions.js";
import type { Stack } from "../stack/read.js";
import { LocalDashboard } from "../supervisor/local-dashboard.js";
import { type Plan, planStart } from "../supervisor/plan.js";
import { runInForeground, startDetached } from "../supervisor/start.js";
import type { Started } from "../supervisor/supervisor.js";
import type { Env } from "../system/env.js";
import { parseAssignment, readEnvFile } from "../system/env-file.js";
import { paint, printable, type Style } from "../system/terminal.js";

type StartFlags = Interfaces.InferredFlags<typeof Start.flags & typeof Start.baseFlags>;

const COLOURS: Style[] = ["cyan", "magenta", "green", "yellow", "blue"];
const repeatable = { multiple: true, multipleNonGreedy: true } as const;

export default class Start extends MeshCommand {
  static override summary = "Start agents, and a registry if none answers.";
  static override examples = [
    "meshctl start planner.ts weather.ts",
    "meshctl start weather.ts --replicas 3 -d",
    "meshctl start planner.ts trends.py billing.jar -d",
    "meshctl start hello --watch --env-file .env",
    "meshctl start mesh.yaml -d",
    'meshctl start --mcp "npx -y @modelcontextprotocol/server-filesystem ./notes"',
    "meshctl start --registry-only -d",
  ];
  static override strict = false;
  static override args = {
    paths: Args.string({
      description: "Agent files, folders that hold one, stack files, or MCP clients' JSON configs.",
      ignoreStdin: true,
    }),
  };
  static override flags = {
    ...registryFlags,
    detach: Flags.boolean({
      char: "d",
      summary: "Return once the agents are registered and wired, and leave them running.",
    }),
    mcp: Flags.string({
      summary: "Bring an existing MCP server into the mesh: a command that speaks stdio, or a URL.",
      helpValue: "COMMAND|URL",
      ...repeatable,
    }),
    watch: Flags.boolean({ char: "w", summary: "Restart an agent when its source changes." }),
    replicas: Flags.integer({
      summary: "Run this many copies of each agent.",
      min: 1,
      max: 256,
      default: 1,
      helpValue: "N",
    }),
    env: Flags.string({ summary: "Set a variable for the agents.", helpValue: "NAME=VALUE", ...repeatable }),
    "env-file": Flags.string({
      summary: "Read variables from a file. --env wins over it.",
      helpValue: "FILE",
      ...repeatable,
    }),
    "registry-only": Flags.boolean({
      summary: "Start only a registry, which stays up until it is stopped.",
      exclusive: ["connect-only"],
    }),
    "connect-only": Flags.boolean({ summary: "Fail rather than start a registry." }),
    "tls-auto": Flags.boolean({
      summary: "Authenticate every hop with certificates from a CA that is created for you.",
    }),
    dte: Flags.boolean({ summary: "Trace every call, or the share that MCP_MESH_TRACE_SAMPLE_RATE gives." }),
    ui: Flags.boolean({ summary: "Also serve the dashboard. --ui-port and --dashboard imply this." }),
    ...dashboardFlags,
    "db-path": Flags.string({ summary: "Where a new registry keeps its data.", helpValue: "FILE" }),
    "working-dir": Flags.string({ summary: "Where agents run. Default: the folder of their file.", helpValue: "DIR" }),
    "agent-name": Flags.string({ summary: "Override the agent's name.", helpValue: "NAME" }),
    "agent-version": Flags.string({ summary: "Override the agent's version.", helpValue: "VERSION" }),
    capabilities: Flags.string({
      summary: "Offer only these of the agent's capabilities.",
      helpValue: "NAME",
      ...repeatable,
    }),
    "health-check-interval": durationFlag({ summary: "Time between heartbeats. Default: 5." }),
    "startup-timeout": durationFlag({ summary: "How long an agent may take to register. Default: 30." }),
    "shutdown-timeout": durationFlag({
      summary: "How long an agent may take to end before it is killed. Default: 10.",
    }),
    "log-level": Flags.string({ summary: "DEBUG, INFO, WARN or ERROR.", helpValue: "LEVEL" }),
    verbose: Flags.boolean({ summary: "The same as --log-level DEBUG." }),
    quiet: Flags.boolean({ summary: "Print only errors." }),
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Start);
    const paths = argv as string[];
    const named = paths.length > 0 || flags.mcp !== undefined;
    if (flags["registry-only"] ? named : !named) {
      throw new MeshError(named ? "--registry-only takes no agents." : "Name an agent to start.", {
        code: "USAGE",
        hint: "Try `meshctl start agent.ts`, or `meshctl start --registry-only`.",
      });
    }
    const given = variablesOf(flags);
    const stacks: Stack[] = [];
    for (const path of paths.filter(isStackFile))
      stacks.push((await import("../stack/read.js")).readStack(path, process.env, given));
    for (const note of flags.quiet ? [] : stacks.flatMap(({ notes }) => notes)) this.note(note);
    const settings = readSettings(flags, Object.assign({}, process.env, ...stacks.map(({ env }) => env), given));
    const plan = planStart({
      entries: [
        ...paths.filter((path) => !isStackFile(path)).map((path) => ({ path })),
        ...stacks.flatMap(({ entries }) => entries),
        ...(flags.mcp ?? []).map((text) => parseServerFlag(text, settings.env, given)),
      ],
      env: settings.env,
      database: flags["db-path"] ?? (named ? process.env : settings.env).DATABASE_URL,
      replicas: flags.replicas,
      watch: flags.watch,
      connectOnly: flags["connect-only"],
      workingDir: flags["working-dir"],
      startupMs: flags["startup-timeout"] ?? settings.startupSeconds * 1000,
      shutdownMs: flags["shutdown-timeout"] ?? settings.shutdownSeconds * 1000,
    });

    // First, so that a port in use fails the command before any agent runs.
    const withUi = flags.ui || flags.dashboard || flags["ui-port"] !== undefined;
    const dashboard = withUi ? await LocalDashboard.ensure(settings, flags["ui-port"]) : undefined;
    const onStarted = (started: Started): void => {
      if (!flags.quiet) this.#report(plan, started);
      if (!flags.quiet && dashboard) this.note(`Dashboard: ${dashboard.url}`);
      if (flags.dashboard) void dashboard?.open(process.env).then((opened) => opened || this.note(NO_BROWSER));
    };
    const names = plan.agents.map(({ name }) => name);
    const width = Math.max(0, ...names.map((name) => name.length));
    const onLine = (name: string, line: string): void => {
      const colour = COLOURS[names.indexOf(name) % COLOURS.length] ?? "gray";
      if (!flags.quiet) this.print(`${paint(colour, `${name.padEnd(width)} |`)} ${printable(line)}`);
    };
    try {
      if (flags.detach) return onStarted(await startDetached(plan));
      await runInForeground(plan, { onStarted, onLine });
    } catch (error) {
      await dashboard?.release();
      throw error;
    }
    await dashboard?.release();
  }

  #report({ registry }: Plan, { launchedRegistry, agents, waiting }: Started): void {
    this.note(`${launchedRegistry ? "Started a" : "Using the"} registry at ${registry.url}`);
    for (const { id, endpoint, dependency_resolutions } of agents) {
      // `stdio:` stands for an agent that the mesh cannot call, such as a web app on a port of its own.
      this.note(endpoint.startsWith("stdio:") ? `Started ${id}` : `Started ${id} at ${endpoint}`);
      for (const { status, capability, function_name } of dependency_resolutions ?? []) {
        if (status !== "available") this.note(`  ${function_name} has no provider of "${capability}" yet`);
      }
    }
    for (const { name, reason } of waiting) this.note(`${reason} It waits for a change; see \`meshctl logs ${name}\`.`);
    const exposed = [
      registry.env.HOST,
      ...agents.map(({ endpoint }) => endpoint.startsWith("http:") && new URL(endpoint).hostname),
    ];
    if (registry.url.startsWith("http:") && exposed.some((host) => host && !isLoopback(host)))
      this.note("Warning: this mesh listens beyond loopback without TLS.");
  }
}

/** The environment that the flags stand for. */
function variablesOf(flags: StartFlags): Env {
  const interval = flags["health-check-interval"];
  const fromFlags: Env = {
    MCP_MESH_LOG_LEVEL: flags.debug || flags.verbose ? "DEBUG" : flags["log-level"],
    MCP_MESH_DEBUG_MODE: flags.debug ? "true" : undefined,
    ...(flags["tls-auto"] && { MCP_MESH_TLS_PROVIDER: "local", MCP_MESH_TLS_MODE: "strict" }),
    MCP_MESH_DISTRIBUTED_TRACING_ENABLED: flags.dte ? "true" : undefined,
    MCP_MESH_AGENT_NAME: flags["agent-name"],
    MCP_MESH_AGENT_VERSION: flags["agent-version"],
    MCP_MESH_AGENT_CAPABILITIES: flags.capabilities?.join(),
    MCP_MESH_HEALTH_INTERVAL: interval === undefined ? undefined : String(interval / 1000),
  };
  return Object.fromEntries([
    ...(flags["env-file"] ?? []).flatMap((path) => Object.entries(readEnvFile(path))),
    ...(flags.env ?? []).map(parseAssignment),
    ...Object.entries(fromFlags).filter(([, value]) => value !== undefined),
  ]);
}
