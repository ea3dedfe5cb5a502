import { Args, Flags } from "@oclif/core";
import { AgentCommand } from "../cli/agent-command.js";
import { comparisonView, describeShare } from "../cli/canary-views.js";
import { maxErrorRateFlag, queryFlags } from "../cli/flags.js";
import { changeCanaries, compareCanaries } from "../client/canaries.js";
import type { RegistryClient } from "../net/registry-client.js";
import { type CanaryChange, PERCENT_FORM, parsePercent } from "../protocol/canary.js";
import { MeshError } from "../protocol/errors.js";
import { instruct } from "../supervisor/control.js";
import { findKey, isSupervised, type RunRecord, type Supervised } from "../supervisor/records.js";

export default class Canary extends AgentCommand {
  static override summary = "Compare a canary with the stable version, change its share, promote it or abort it.";
  static override description = "`meshctl start FILE --canary 10` starts one.";
  static override examples = [
    "meshctl canary weather",
    "meshctl canary weather 50",
    "meshctl canary weather --promote",
    "meshctl canary weather --abort",
  ];
  static override args = {
    name: Args.string({ description: "The agent. Default: show every canary.", ignoreStdin: true }),
    percent: Args.string({ description: "The canary's new share of the calls, from 0 to 100.", ignoreStdin: true }),
  };
  static override flags = {
    ...queryFlags,
    promote: Flags.boolean({ summary: "Make the canary the stable version.", exclusive: ["abort", "max-error-rate"] }),
    abort: Flags.boolean({ summary: "Send every call to the stable version again.", exclusive: ["max-error-rate"] }),
    "max-error-rate": maxErrorRateFlag(),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Canary);
    const change = changeOf(args.percent, flags);
    const { name } = args;
    const settings = this.settings(flags);
    const registry = await this.connect(settings, flags);
    const record = name ? findKey(settings.home, name, settings.registryUrl).existing : undefined;
    if (!change) {
      return this.#show(registry, name, record, flags.json);
    }
    if (!name) {
      throw new MeshError("Name the agent whose canary is meant.", { code: "USAGE" });
    }
    if (record?.canaryPids && isSupervised(record)) {
      await this.#changeHere(record, change);
    } else if (record?.canaryPids && change.promoted) {
      throw new MeshError(`The supervisor of ${name} has died, so its canary cannot be promoted.`, {
        code: "NOT_RUNNING",
        hint: "`meshctl start` with the new version's file replaces both.",
      });
    } else if (record?.canaryPids && change.aborted) {
      await this.supervised(settings.home, record);
      this.note(`Aborted the canary of ${name}`);
    } else {
      await this.#changeElsewhere(registry, name, record, change);
    }
    if (!change.promoted && !change.aborted) {
      for (const { percent, max_error_percent } of await compareCanaries(registry, name)) {
        this.note(`The canary of ${name} takes ${describeShare(percent, max_error_percent)}`);
      }
    }
  }

  async #show(
    registry: RegistryClient,
    name: string | undefined,
    record: RunRecord | undefined,
    json: boolean,
  ): Promise<void> {
    const comparisons = await compareCanaries(registry, name);
    if (name && comparisons.length === 0) {
      throw noCanary(name, record);
    }
    if (json) {
      this.printJson(name && comparisons.length === 1 ? comparisons[0] : comparisons);
    } else {
      this.print(comparisons.map(comparisonView).join("\n\n") || "No agent has a canary");
    }
  }

  async #changeHere(record: Supervised, change: CanaryChange): Promise<void> {
    const losses = await instruct(record, "steer-canary", { change });
    if (change.promoted || change.aborted) {
      this.note(`${change.promoted ? "Promoted" : "Aborted"} the canary of ${record.name}`);
    }
    this.warnOfLosses(record.name, losses);
  }

  /** Its processes are somebody else's to start and to end, so only its share can change. */
  async #changeElsewhere(
    registry: RegistryClient,
    name: string,
    record: RunRecord | undefined,
    change: CanaryChange,
  ): Promise<void> {
    const agents = await registry.agents({ status: "healthy" });
    const all = agents.filter((agent) => agent.name === name && agent.canary && !agent.restricted);
    const namespaces = [...new Set(all.map(({ namespace }) => namespace))];
    // As for `call`, our own namespace settles it when several have the name.
    const wanted = namespaces.length > 1 ? process.env.MCP_MESH_NAMESPACE || "default" : namespaces[0];
    const replicas = all.filter(({ namespace }) => namespace === wanted);
    if (namespaces.length > 1 && replicas.length === 0) {
      throw new MeshError(`${name} has a canary in ${namespaces.join(" and in ")}.`, {
        code: "AMBIGUOUS",
        hint: "Choose one with MCP_MESH_NAMESPACE.",
      });
    }
    if (replicas.length === 0) {
      throw noCanary(name, record);
    }
    await changeCanaries(registry, replicas, change.promoted ? { percent: 100 } : change);
    if (change.promoted) {
      this.note(
        `The canary of ${name} takes every call. To finish, deploy its version as the stable one and remove it.`,
      );
    } else if (change.aborted) {
      this.note(`The canary of ${name} takes no more calls. Remove it, or it takes its share again when it restarts.`);
    }
  }
}

function changeOf(
  share: string | undefined,
  flags: { promote?: boolean; abort?: boolean; "max-error-rate"?: number },
): CanaryChange | undefined {
  const { promote, abort, "max-error-rate": max_error_percent } = flags;
  if (share !== undefined && (promote || abort)) {
    throw new MeshError("Give either a share, or --promote or --abort.", { code: "USAGE" });
  }
  if (promote || abort) {
    return promote ? { promoted: true } : { aborted: "it was told to" };
  }
  const percent = share === undefined ? undefined : parsePercent(share);
  if (share !== undefined && percent === undefined) {
    throw new MeshError(`Expected ${PERCENT_FORM}, not "${share}".`, { code: "USAGE" });
  }
  return (percent ?? max_error_percent) === undefined ? undefined : { percent, max_error_percent };
}

function noCanary(name: string, record: RunRecord | undefined): MeshError {
  const reason = record?.canaryAborted ? ` Its last one was aborted: ${record.canaryAborted}.` : "";
  return new MeshError(`${name} has no canary.${reason}`, {
    code: "NOT_FOUND",
    hint: "`meshctl start FILE --canary 10` starts one.",
  });
}
