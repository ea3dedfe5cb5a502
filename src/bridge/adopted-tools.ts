import { messageOf } from "../protocol/errors.js";
import { asText, isObject, type JsonObject } from "../protocol/json.js";
import { type ListedTool, readListedTool } from "../protocol/listed-tools.js";
import { readAllPages } from "../protocol/paging.js";
import { wildcardPattern } from "../protocol/wildcards.js";
import type { Relay } from "../runtime/offerings/relay.js";
import type { Logger } from "../system/log.js";
import { within } from "../system/waiting.js";
import type { ToolChoice } from "./spec.js";
import type { Upstream } from "./upstream.js";

const UNDECLARED_MS = 2000;

/** Keeps the bridge's tools in step with the server's list. */
export class AdoptedTools {
  /** The server has announced a change, or the last listing has failed. */
  isStale = true;
  readonly #upstream: Upstream;
  readonly #relay: Relay;
  readonly #choice: ToolChoice;
  readonly #log: Logger;
  #listing: Promise<void> | undefined;
  #problems = new Set<string>();

  constructor(upstream: Upstream, relay: Relay, choice: ToolChoice, log: Logger) {
    this.#upstream = upstream;
    this.#relay = relay;
    this.#choice = choice;
    this.#log = log;
  }

  /** One listing at a time. Changes that are announced meanwhile cost one more. */
  list(): Promise<void> {
    this.isStale = true;
    this.#listing ??= this.#listWhileStale().finally(() => {
      this.#listing = undefined;
    });
    return this.#listing;
  }

  refresh(): void {
    this.list().catch((error) => this.#log.warn(`The tools stay as they were: ${messageOf(error)}`));
  }

  async #listWhileStale(): Promise<void> {
    try {
      while (this.isStale) {
        this.isStale = false;
        this.#offer(await this.#fetch());
      }
    } catch (error) {
      this.isStale = true;
      throw error;
    }
  }

  #fetch(): Promise<unknown[]> {
    return this.#upstream.ask("The listing of tools", async (session) => {
      const listing = readAllPages((params) => session.request("tools/list", params), "tools");
      // Some servers have tools and forget to say so.
      return session.server.capabilities.tools
        ? listing
        : ((await within(
            UNDECLARED_MS,
            listing.catch(() => []),
          )) ?? []);
    });
  }

  #offer(listed: unknown[]): void {
    const { include, exclude = [] } = this.#choice;
    const names = listed.map((each) => asText(isObject(each) ? each.name : each));
    // To choose `write_file` is not to choose a `write.file` beside it.
    const isChosen = (patterns: readonly string[], name: string): boolean =>
      fitsAny(patterns, [name, ...aliasesOf(name).filter((alias) => !names.includes(alias))]);
    const problems = (include ?? [])
      .filter((wanted) => !names.some((name) => isChosen([wanted], name)))
      .map((name) => `The server has no tool "${name}".`);
    const tools: ListedTool[] = [];
    for (const [position, name] of names.entries()) {
      if (fitsAny(exclude, [name, ...aliasesOf(name)]) || (include && !isChosen(include, name))) {
        continue;
      }
      const tool = readListedTool(listed[position]);
      if (typeof tool === "string") {
        problems.push(`The tool "${name}" is left out: ${tool}.`);
      } else {
        tools.push(tool);
      }
    }
    problems.push(...this.#relay.update(tools));
    for (const problem of problems.filter((each) => !this.#problems.has(each))) {
      this.#log.warn(problem);
    }
    this.#problems = new Set(problems);
  }
}

function fitsAny(patterns: readonly string[], names: readonly string[]): boolean {
  return patterns.some((pattern) => names.some((name) => wildcardPattern(pattern).test(name)));
}

/** What clients call a tool in their rules: `_` stands for what a model's API refuses. Gemini CLI keeps dots, and lately colons. */
function aliasesOf(name: string): string[] {
  const aliases = [/[^\w-]/g, /[^\w.-]/g, /[^\w.:-]/g].map((refused) => name.replace(refused, "_"));
  return aliases.filter((alias) => alias !== name);
}

/** What the mesh is told of a tool beside its listing. They are not the options of these names, which would add to that. */
export function kwargsOf({ annotations: hints, outputSchema }: ListedTool): JsonObject {
  return {
    ...((hints?.readOnlyHint === true || hints?.idempotentHint === true) && { idempotent: true }),
    ...(outputSchema && { free_text: true }),
  };
}
