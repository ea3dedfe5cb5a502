import { hash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Env } from "../../system/env.js";
import { modifiedAt, readIfPresent, realPathOf, replaceFile } from "../../system/files.js";
import type { AgentPlan, Plan } from "../plan.js";
import { listSources } from "../watching/sources.js";

/** The files that a replica was started from. */
export interface Sources {
  /** Epoch milliseconds. */
  loadedAt: number;
  /** The agent's file and its folder, with links followed as they were then. */
  file: string;
  cwd: string;
  /** By path. Undefined for a file that changed while the replica was starting. */
  digests: ReadonlyMap<string, string | undefined>;
}

const SCRIPT = /\.[cm]?[jt]s$/;

/** Knows which files an agent is made of, so that starting its stack again can tell whether they have changed. */
export class SourceTracker {
  /** Where our preload lists what the agent loads. */
  importsFile: string;
  readonly #context: { readonly plan: Plan };

  constructor(context: { readonly plan: Plan; readonly importsFile: string }) {
    this.#context = context;
    this.importsFile = context.importsFile;
  }

  /** Two versions that run side by side need a list each. There are never more than two. */
  keepApartFrom(other: SourceTracker): void {
    if (this.importsFile === other.importsFile) {
      this.importsFile += "2";
    }
  }

  variablesFor(agent: AgentPlan): Env {
    return this.#listsImports(agent) ? { MCP_MESH_IMPORTS_FILE: this.importsFile } : {};
  }

  /** The next process lists only what it imports itself. */
  beginAfresh(agent: AgentPlan): void {
    if (this.#listsImports(agent)) {
      replaceFile(this.importsFile, "");
    }
  }

  /** `startedAt` is on the monotonic clock. For an agent outside a stack, only its own file is noted. */
  snapshot(agent: AgentPlan, startedAt: number): Sources {
    const loadedAt = Date.now() - (performance.now() - startedAt);
    const digests = new Map<string, string | undefined>();
    for (const path of this.#files(agent)) {
      digests.set(path, wasModifiedSince(path, loadedAt) ? undefined : digestOf(path));
    }
    return { loadedAt, file: realPathOf(agent.file), cwd: realPathOf(agent.cwd), digests };
  }

  changedSince({ loadedAt, digests }: Sources, agent: AgentPlan): string[] {
    const changed = [...digests.keys()].filter((path) => digests.get(path) !== digestOf(path));
    // Our preload lists what is imported later. Java compiles a new file though no other refers to it.
    const later = this.#files(agent).filter(
      (path) => !digests.has(path) && (agent.preloaded || path.endsWith(".java")),
    );
    return [...changed, ...later.filter((path) => wasModifiedSince(path, loadedAt))];
  }

  #listsImports({ preloaded, stack }: AgentPlan): boolean {
    return preloaded && (stack !== undefined || this.#context.plan.watch);
  }

  #files(agent: AgentPlan): string[] {
    const { plan } = this.#context;
    if (!agent.root) {
      return [];
    }
    if (this.#listsImports(agent)) {
      return [...new Set([realPathOf(agent.file), ...readImports(this.importsFile)])];
    }
    if (!agent.stack) {
      return [agent.file];
    }
    const others = plan.agents.map(({ file }) => file).filter((file) => file !== agent.file);
    return listSources(agent.root, [plan.home.root, ...others]).filter((path) => !SCRIPT.test(path));
  }
}

export function readImports(importsFile: string): string[] {
  // What follows the last line break is still being written.
  return (readIfPresent(importsFile) ?? "").split("\n").slice(0, -1);
}

/** A time in the future says nothing. */
export function wasModifiedSince(path: string, time: number): boolean {
  const modified = modifiedAt(path);
  return modified > time + 1 && modified <= Date.now() + 1;
}

/** Empty for a file that is not there. */
function digestOf(path: string): string {
  try {
    return hash("sha1", readFileSync(path));
  } catch {
    return "";
  }
}
