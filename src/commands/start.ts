import { existsSync } from "node:fs";
import { join } from "node:path";
import { Args } from "@oclif/core";
import { AgentCommand } from "../cli/agent-command.js";
import { BoundedOutput } from "../cli/bounded-output.js";
import { describeShare } from "../cli/canary-views.js";
import { NO_BROWSER } from "../cli/dashboard-flags.js";
import type { Settings } from "../cli/settings.js";
import { type StartFlags, startFlags } from "../cli/start-flags.js";
import { resolveStart } from "../cli/start-request.js";
import { agentLines, lineLabeller, startedLines, stepsView, updatedLine } from "../cli/start-views.js";
import type { Canary } from "../protocol/canary.js";
import { MeshError } from "../protocol/errors.js";
import { instruct } from "../supervisor/control.js";
import type { Started } from "../supervisor/instructions.js";
import { type LeftOut, leftOutError } from "../supervisor/left-out.js";
import { LocalDashboard } from "../supervisor/local-dashboard.js";
import type { Plan } from "../supervisor/plan.js";
import { planReconciliation, type Reconciliation, reconcile } from "../supervisor/reconcile.js";
import { findKey, isLive } from "../supervisor/records.js";
import { runInForeground, startDetached } from "../supervisor/start.js";
import { stopAgents } from "../supervisor/stop.js";
import { describeError, printableJson } from "../system/terminal.js";

export default class Start extends AgentCommand {
  static override summary = "Start agents, and a registry if none answers.";
  static override description = "For a stack that is running, it starts what is new and replaces what has changed.";
  static override examples = [
    "meshctl start planner.ts weather.ts",
    "meshctl start weather.ts --replicas 3 -d",
    "meshctl start planner.ts trends.py billing.jar -d",
    "meshctl start hello --watch --env-file .env",
    "meshctl start planner.ts --watch --inspect",
    "meshctl start mesh.yaml -d",
    "meshctl start mesh.yaml --dry-run",
    "meshctl start weather-v2.ts --canary 10 --max-error-rate 5%",
    'meshctl start --mcp "npx -y @modelcontextprotocol/server-filesystem ./notes"',
    "meshctl start .mcp.json -d",
    "meshctl start --openapi petstore.yaml --tag pets --bearer-env PETS_TOKEN",
    "meshctl start --registry-only -d",
  ];
  static override strict = false;
  static override args = {
    paths: Args.string({
      description: "Agent files, folders that hold one, stack files, or MCP clients' configs.",
      ignoreStdin: true,
    }),
  };
  static override flags = startFlags;

  #quiet = false;

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Start);
    const paths = argv as string[];
    const named = paths.length > 0 || flags.mcp !== undefined || flags.openapi !== undefined;
    if (flags["registry-only"] ? named : !named) {
      throw new MeshError(named ? "--registry-only takes no agents." : "Name an agent to start.", {
        code: "USAGE",
        hint: "Try `meshctl start agent.ts`, or `meshctl start --registry-only`.",
      });
    }
    const request = { paths, flags, inherited: { ...process.env }, cwd: process.cwd() };
    const { settings, plan, notes } = await resolveStart(request);
    this.#quiet = flags.quiet;
    this.#tell(...notes);

    if (flags.canary !== undefined) {
      if (plan.leftOut?.length) {
        throw leftOutError(plan.leftOut);
      }
      return this.#startCanary(plan, { percent: flags.canary, max_error_percent: flags["max-error-rate"] });
    }
    const reconciliation = await planReconciliation(plan, flags["remove-orphans"]);
    const { steps, running, plan: rest } = reconciliation;
    if (named && steps.length === 0 && !rest.leftOut?.length) {
      throw new MeshError(`${paths.join(", ")}: there is nothing to start, and nothing to stop.`, {
        code: "NOT_FOUND",
      });
    }
    if (flags["dry-run"]) {
      this.print(flags.json ? printableJson(steps, 2) : stepsView(steps));
      return this.#reportLeftOut(rest.leftOut ?? [], false);
    }
    const shared = steps.filter(({ name, action }) => action === "keep" && !running.has(name));
    this.#tell(...shared.map(({ name, reasons }) => `${name} is up to date: ${reasons.join(", ")}`));
    if (named && rest.agents.length === 0) {
      await this.#settleOrphans(rest, reconciliation, flags["remove-orphans"]);
      return this.#reportLeftOut(rest.leftOut ?? [], shared.length > 0);
    }
    await this.#start(settings, rest, reconciliation, flags);
  }

  async #start(settings: Settings, plan: Plan, reconciliation: Reconciliation, flags: StartFlags): Promise<void> {
    const source = settings.tls?.source;
    const caFile = source?.provider === "local" ? join(source.folder, "ca.pem") : undefined;
    const createsCa = caFile !== undefined && !existsSync(caFile);

    // First, so that a port in use fails the command before any agent runs.
    const withUi = flags.ui || flags.dashboard || flags["ui-port"] !== undefined;
    const dashboard = withUi ? await LocalDashboard.ensure(settings, flags["ui-port"]) : undefined;
    const finish = async (failed: LeftOut[] = []): Promise<void> => {
      await this.#settleOrphans(plan, reconciliation, flags["remove-orphans"]);
      if (dashboard) {
        this.#tell(`Dashboard: ${dashboard.url}`);
      }
      if (flags.dashboard) {
        void dashboard?.open(process.env).then((opened) => opened || this.note(NO_BROWSER));
      }
      this.#reportLeftOut([...(plan.leftOut ?? []), ...failed], true);
    };
    const onStarted = async (started: Started): Promise<void> => {
      this.#tell(...(createsCa ? [`Created a CA for this mesh: ${caFile}`] : []), ...startedLines(plan, started));
      // In the foreground, the agents' own output has shown these.
      this.#tell(...(flags.detach ? (started.warnings ?? []) : []));
      await finish(started.leftOut);
    };
    try {
      if (reconciliation.running.size > 0) {
        await finish(await this.#reconcile(plan, reconciliation));
        return this.#tell(...(flags.detach ? [] : ["The stack goes on running. `meshctl logs -f` shows its output."]));
      }
      if (flags.detach) {
        return await onStarted(await startDetached(plan));
      }
      await runInForeground(plan, { onStarted, onLine: this.#linePrinter(plan) });
    } catch (error) {
      await dashboard?.release();
      throw error;
    }
    await dashboard?.release();
  }

  /** Gives the optional agents that could not be started or updated. */
  async #reconcile(plan: Plan, reconciliation: Reconciliation): Promise<LeftOut[]> {
    const failed: LeftOut[] = [];
    await reconcile(plan, reconciliation, {
      onStarted: (started) => {
        this.#tell(...startedLines(plan, started), ...(started.warnings ?? []));
        failed.push(...(started.leftOut ?? []));
      },
      onUpdated: (step, { warnings = [], ...losses }) => {
        this.#tell(updatedLine(step), ...warnings);
        this.warnOfLosses(step.name, losses);
      },
      onLeftOut: (problem) => failed.push(problem),
    });
    return failed;
  }

  /** It is not thrown, because the others go on running, perhaps in this very process. */
  #reportLeftOut(problems: LeftOut[], othersRun: boolean): void {
    if (problems.length > 0) {
      process.stderr.write(`${describeError(leftOutError(problems, othersRun))}\n`);
      process.exitCode = 1;
    }
  }

  async #settleOrphans({ home, shutdownMs }: Plan, { orphans }: Reconciliation, removes: boolean): Promise<void> {
    if (removes) {
      await stopAgents(home, orphans, shutdownMs);
    }
    for (const { name } of orphans) {
      this.#tell(removes ? `Stopped ${name}` : `${name} is no longer in the stack. --remove-orphans stops it.`);
    }
  }

  async #startCanary(plan: Plan, canary: Canary): Promise<void> {
    const [agent, ...others] = plan.agents;
    if (!agent || others.length > 0) {
      throw new MeshError("--canary takes one agent.", { code: "USAGE" });
    }
    const { name } = agent;
    const stable = findKey(plan.home, name, plan.registry.url).existing;
    if (!stable || !isLive(stable)) {
      throw new MeshError(`No agent named ${name} was started here, so there is nothing to run a canary beside.`, {
        code: "NOT_RUNNING",
        hint: "A canary has the name of the agent that it is to replace; --agent-name sets it. For one that runs elsewhere, set MCP_MESH_CANARY instead.",
      });
    }
    const { agents } = await instruct(await this.supervised(plan.home, stable), "start-canary", { plan, canary });
    this.#tell(
      ...agents.flatMap(agentLines),
      `It takes ${describeShare(canary.percent, canary.max_error_percent)}. See \`meshctl canary ${name}\`.`,
    );
    if (agent.root && stable.file === agent.file) {
      this.#tell("Both versions come from one file, so a stable replica that starts from now on runs the new code.");
    }
  }

  #linePrinter(plan: Plan): (name: string, line: string) => void {
    const output = new BoundedOutput(process.stdout);
    const label = lineLabeller(plan);
    return (name, line) => {
      if (!this.#quiet) {
        output.print(() => label(name, line));
      }
    };
  }

  #tell(...lines: string[]): void {
    for (const line of this.#quiet ? [] : lines) {
      this.note(line);
    }
  }
}
