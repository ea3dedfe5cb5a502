import { existsSync } from "node:fs";
import { join } from "node:path";
import { Args } from "@oclif/core";
import { MeshCommand } from "../cli/command.js";
import { NO_BROWSER } from "../cli/dashboard-flags.js";
import { startFlags } from "../cli/start-flags.js";
import { resolveStart } from "../cli/start-request.js";
import { isLoopback } from "../protocol/addresses.js";
import { MeshError } from "../protocol/errors.js";
import { inspectAddresses, waitsForDebugger } from "../supervisor/inspection.js";
import { LocalDashboard } from "../supervisor/local-dashboard.js";
import type { Plan } from "../supervisor/plan.js";
import { runInForeground, startDetached } from "../supervisor/start.js";
import type { Started } from "../supervisor/supervisor.js";
import { paint, printable, type Style } from "../system/terminal.js";
import { ledgerFile } from "../tls/config.js";
import { hasMembers } from "../tls/machines/ledger.js";

const COLOURS: Style[] = ["cyan", "magenta", "green", "yellow", "blue"];

export default class Start extends MeshCommand {
  static override summary = "Start agents, and a registry if none answers.";
  static override examples = [
    "meshctl start planner.ts weather.ts",
    "meshctl start weather.ts --replicas 3 -d",
    "meshctl start planner.ts trends.py billing.jar -d",
    "meshctl start hello --watch --env-file .env",
    "meshctl start planner.ts --watch --inspect",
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
  static override flags = startFlags;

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
    const { settings, plan, notes } = await resolveStart({ paths, flags, inherited: { ...process.env } });
    for (const note of flags.quiet ? [] : notes) {
      this.note(note);
    }

    const source = settings.tls?.source;
    const caFile = source?.provider === "local" ? join(source.folder, "ca.pem") : undefined;
    const createsCa = caFile !== undefined && !existsSync(caFile);

    // First, so that a port in use fails the command before any agent runs.
    const withUi = flags.ui || flags.dashboard || flags["ui-port"] !== undefined;
    const dashboard = withUi ? await LocalDashboard.ensure(settings, flags["ui-port"]) : undefined;
    const onStarted = (started: Started): void => {
      if (!flags.quiet && createsCa) {
        this.note(`Created a CA for this mesh: ${caFile}`);
      }
      if (!flags.quiet) {
        this.#report(plan, started);
      }
      if (!flags.quiet && dashboard) {
        this.note(`Dashboard: ${dashboard.url}`);
      }
      if (flags.dashboard) {
        void dashboard?.open(process.env).then((opened) => opened || this.note(NO_BROWSER));
      }
    };
    const names = plan.agents.map(({ name }) => name);
    const width = Math.max(0, ...names.map((name) => name.length));
    const onLine = (name: string, line: string): void => {
      const colour = COLOURS[names.indexOf(name) % COLOURS.length] ?? "gray";
      if (!flags.quiet) {
        this.print(`${paint(colour, `${name.padEnd(width)} |`)} ${printable(line)}`);
      }
    };
    try {
      if (flags.detach) {
        return onStarted(await startDetached(plan));
      }
      await runInForeground(plan, { onStarted, onLine });
    } catch (error) {
      await dashboard?.release();
      throw error;
    }
    await dashboard?.release();
  }

  #report({ registry }: Plan, { launchedRegistry, agents, waiting, debugged }: Started): void {
    this.note(`${launchedRegistry ? "Started a" : "Using the"} registry at ${registry.url}`);
    for (const { id, endpoint, dependency_resolutions } of agents) {
      // `stdio:` stands for an agent that the mesh cannot call, such as a web app on a port of its own.
      this.note(endpoint.startsWith("stdio:") ? `Started ${id}` : `Started ${id} at ${endpoint}`);
      for (const { status, capability, function_name } of dependency_resolutions ?? []) {
        if (status !== "available") {
          this.note(`  ${function_name} has no provider of "${capability}" yet`);
        }
      }
    }
    for (const { name, ports, waits } of debugged) {
      this.note(waits ? `${name} ${waitsForDebugger(ports)}` : `Debug ${name} at ${inspectAddresses(ports)}`);
    }
    for (const { name, reason } of waiting) {
      this.note(`${reason} It waits for a change; see \`meshctl logs ${name}\`.`);
    }
    const exposed = [
      registry.env.HOST,
      ...agents.map(({ endpoint }) => endpoint.startsWith("http:") && new URL(endpoint).hostname),
    ];
    if (registry.url.startsWith("http:") && exposed.some((host) => host && !isLoopback(host))) {
      this.note("Warning: this mesh listens beyond loopback without TLS.");
    }
    const isLocalOnly = launchedRegistry && isLoopback(registry.env.HOST || "localhost");
    if (isLocalOnly && registry.localCa && hasMembers(ledgerFile(registry.env))) {
      this.note(
        "Warning: this mesh has invited other machines, but listens only on loopback. Start it with HOST=0.0.0.0.",
      );
    }
  }
}
