import { kindNamed } from "../scaffold/kinds/index.js";
import { invalid, listIn, type ScaffoldOptions } from "../scaffold/options.js";
import type { oldFlags } from "./scaffold-flags.js";

type Given = ScaffoldOptions & Partial<Record<keyof typeof oldFlags, string>>;

const RENAMED = [
  ["provider", "vendor"],
  ["llm-selector", "vendor"],
  ["runtime", "lang"],
] as const;

/** MCP Mesh's llm-provider takes these, and does nothing with them. */
const IDLE_IN_PROVIDER = ["context-param", "filter", "filter-mode"] as const;

/** The options that were given, in today's spelling, with a note for each old one. */
export function respell(argument: string | undefined, given: Given): { options: ScaffoldOptions; notes: string[] } {
  const options: ScaffoldOptions = { ...given, kind: argument, tags: given.tags && listIn(...given.tags) };
  const notes: string[] = [];
  for (const [old, current] of RENAMED) {
    if (given[old] === undefined) {
      continue;
    }
    if ((options[current] ?? given[old]) !== given[old]) {
      throw invalid(`--${old} is --${current}.`, "Give it once.");
    }
    options[current] = given[old];
    notes.push(`--${old} is now --${current}.`);
  }

  // MCP Mesh has one template for each kind, and calls each of them "basic".
  const written = given["agent-type"] ?? (given.template === "basic" ? undefined : given.template);
  if (written !== undefined) {
    options.kind = kindNamed(written);
    if ((argument ?? options.kind) !== options.kind) {
      throw invalid(`"${argument}" and "${written}" are different kinds.`, "Give one.");
    }
    notes.push(`This is now spelled: meshctl scaffold ${options.kind}`);
  }

  for (const flag of options.kind === "llm-provider" ? IDLE_IN_PROVIDER : []) {
    if (options[flag] !== undefined) {
      notes.push(`--${flag} has no effect on a provider.`);
    }
    options[flag] = undefined;
  }
  return { options: Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)), notes };
}
