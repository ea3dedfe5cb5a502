import { dirname } from "node:path";
import { messageOf } from "../../protocol/errors.js";
import { replaceFile } from "../../system/files.js";
import { readImports, wasModifiedSince } from "../changes/sources.js";
import type { AgentPlan, Plan } from "../plan.js";
import { POLL_MS, PolledFiles } from "./polled-files.js";
import { watchSources } from "./sources.js";

interface WatchListener {
  /** Once for each burst of changes. */
  onChange(path: string): void;
  onProblem(problem: string): void;
}

const PROMPT = /\.(hbs|jinja2|j2|ftl)$/;
/** Longer than a round of polling, so that files which are saved together cause one restart. */
const SETTLE_MS = POLL_MS + 50;

/**
 * Watches what one agent is made of. An agent that our preload runs lists the files that it loads, and those are
 * followed. For any other, and for one that is down, any source in its folder counts.
 */
export class AgentWatch {
  readonly #agent: AgentPlan;
  readonly #plan: Plan;
  readonly #listener: WatchListener;
  readonly #list: string | undefined;
  readonly #listWatch = new PolledFiles(() => this.#followList());
  readonly #imports = new PolledFiles((path) => this.#changed(path));
  /** While the agent is down, the folders of its files. */
  readonly #folders = new PolledFiles((path) => this.#changed(path));
  #endSourceWatch: Promise<() => Promise<void>> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #launchedAt = 0;
  #isDown = false;
  #closed = false;

  constructor(agent: AgentPlan, importsFile: string, plan: Plan, listener: WatchListener) {
    this.#agent = agent;
    this.#plan = plan;
    this.#listener = listener;
    this.#list = agent.preloaded ? importsFile : undefined;
  }

  async open(): Promise<void> {
    const { root, name } = this.#agent;
    const others = this.#plan.agents.filter((other) => other.name !== name && other.file !== this.#agent.file);
    const onChange = (path: string): void => {
      // An agent may read a prompt by itself, so that is not sure to be listed.
      if (!this.#list || this.#isDown || PROMPT.test(path)) {
        this.#changed(path);
      }
    };
    const onError = (error: unknown): void => this.#listener.onProblem(`cannot watch: ${messageOf(error)}`);
    this.#endSourceWatch = watchSources(
      root,
      [this.#plan.home.root, ...others.map(({ file }) => file)],
      onChange,
      onError,
    );
    await this.#endSourceWatch;
  }

  /** New processes are about to start, and will list their files afresh. */
  launching(): void {
    this.#folders.close();
    if (this.#list && !this.#closed) {
      replaceFile(this.#list, "");
      this.#listWatch.add([this.#list]);
    }
  }

  /** One process is about to start. What has changed before now, it will load as it is. */
  spawning(): void {
    this.#launchedAt = Date.now();
  }

  /** Forgets the files that the agent no longer imports. */
  running(): void {
    this.#isDown = false;
    this.#imports.keepOnly(this.#followList());
  }

  /** What it lacks may be a file that does not exist yet, so the folders of its files count too. */
  down(): void {
    this.#isDown = true;
    const files = this.#followList();
    if (!this.#closed) {
      this.#folders.add(files.map(dirname));
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#listWatch.close();
    this.#imports.close();
    this.#folders.close();
    await (await this.#endSourceWatch)?.();
  }

  /** Watches the files that are listed now, and gives them. */
  #followList(): string[] {
    if (!this.#list || this.#closed) {
      return [];
    }
    try {
      const files = readImports(this.#list);
      // One may have changed between its loading and now.
      const changed = this.#imports.add(files).find((path) => wasModifiedSince(path, this.#launchedAt));
      if (changed) {
        this.#changed(changed);
      }
      return files;
    } catch (error) {
      this.#listener.onProblem(`cannot watch: ${messageOf(error)}`);
      return [];
    }
  }

  #changed(path: string): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#listener.onChange(path), SETTLE_MS);
  }
}
