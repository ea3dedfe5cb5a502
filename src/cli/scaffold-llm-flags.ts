import { Flags } from "@oclif/core";
import { MeshError } from "../protocol/errors.js";
import { VENDOR_CHOICES } from "../scaffold/kinds/llm-vendors.js";

const helpGroup = "LLM";

export const llmFlags = {
  vendor: Flags.string({
    summary: "The vendor that a provider calls, or that a consumer prefers. Default: claude.",
    options: VENDOR_CHOICES,
    helpGroup,
  }),
  model: Flags.string({ summary: "The model.", helpValue: "VENDOR/NAME", helpGroup }),
  "base-url": Flags.string({ summary: "Where a provider finds the vendor's API.", helpValue: "URL", helpGroup }),
  "system-prompt": Flags.string({ summary: "Handlebars text, or file://PATH.", helpValue: "TEXT", helpGroup }),
  "context-param": Flags.string({
    summary: "The argument that holds the prompt's variables. Default: ctx.",
    helpValue: "NAME",
    helpGroup,
  }),
  "response-format": Flags.string({ summary: "Default: text.", options: ["text", "json"], helpGroup }),
  filter: Flags.string({
    summary: "The model's tools: capabilities with commas between, or selectors as JSON.",
    helpValue: "FILTER",
    helpGroup,
  }),
  "filter-mode": Flags.string({ summary: "Default: all.", options: ["all", "best_match", "*"], helpGroup }),
  "max-iterations": Flags.integer({
    summary: "The model's turns in one call. Default: 1, or 10 with tools.",
    min: 1,
    helpValue: "COUNT",
    helpGroup,
  }),
};

/** MCP Mesh's earlier spellings. */
export const oldFlags = {
  "agent-type": Flags.string({ hidden: true }),
  template: Flags.string({ char: "t", hidden: true }),
  provider: Flags.string({ options: VENDOR_CHOICES, hidden: true }),
  "llm-selector": Flags.string({ options: VENDOR_CHOICES, hidden: true }),
  runtime: Flags.string({ hidden: true }),
};

const RENAMED = { provider: "vendor", "llm-selector": "vendor", runtime: "lang" } as const;
const OLD_KINDS = new Map([
  ["tool", "basic"],
  ["llm-agent", "llm"],
]);
const CONSUMER_ONLY = ["system-prompt", "context-param", "response-format", "filter", "filter-mode", "max-iterations"];
const KINDS_BY_FLAG = new Map<string, string[]>([
  ...CONSUMER_ONLY.map((flag): [string, string[]] => [flag, ["llm"]]),
  ["vendor", ["llm", "llm-provider"]],
  ["model", ["llm", "llm-provider"]],
  ["base-url", ["llm-provider"]],
]);

type Given = Partial<Record<keyof typeof oldFlags, string>> & Record<string, unknown>;

/** The kind and the flags in today's spelling, with a note for each old one. It refuses flags of another kind. */
export function respell<Flags extends Given>(
  argument: string | undefined,
  given: Flags,
  kinds: readonly string[],
): { kind: string; flags: Flags; notes: string[] } {
  const flags = { ...given };
  const notes: string[] = [];
  for (const [old, current] of Object.entries(RENAMED)) {
    if (given[old] === undefined) continue;
    Object.assign(flags, { [current]: given[old] });
    notes.push(`--${old} is now --${current}.`);
  }

  // MCP Mesh has one template for each kind, and calls each of them "basic".
  const written = given["agent-type"] ?? (given.template === "basic" ? undefined : given.template);
  const named = written === undefined ? undefined : (OLD_KINDS.get(written) ?? written);
  const kind = argument ?? named ?? "basic";
  if (!kinds.includes(kind)) throw invalid(`There is no kind of agent "${kind}".`, `Use one of ${kinds.join(", ")}.`);
  if (named !== undefined && named !== kind)
    throw invalid(`"${kind}" and "${written}" are different kinds.`, "Give one.");
  if (named !== undefined) notes.push(`This is now spelled: meshctl scaffold ${kind}`);

  for (const [flag, takers] of KINDS_BY_FLAG) {
    if (flags[flag] === undefined || takers.includes(kind)) continue;
    throw invalid(`--${flag} does not apply to "${kind}".`, `It belongs to: meshctl scaffold ${takers.join(" or ")}`);
  }
  return { kind, flags, notes };
}

function invalid(message: string, hint: string): MeshError {
  return new MeshError(message, { code: "INVALID_INPUT", hint });
}
