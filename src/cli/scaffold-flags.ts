import { Flags } from "@oclif/core";
import { VENDOR_CHOICES } from "../scaffold/kinds/llm-vendors.js";
import { FILTER_MODES, RESPONSE_FORMATS } from "../scaffold/options.js";

const text = (helpValue: string, summary: string, helpGroup?: string) =>
  Flags.string({ summary, helpValue, helpGroup });

/** The flags that describe one agent. They have no defaults here, so that a config file can fill them in. */
export const agentFlags = {
  name: Flags.string({ char: "n", summary: "The agent's name, and its folder's.", helpValue: "NAME" }),
  lang: Flags.string({ char: "l", summary: "typescript (the default), python or java.", helpValue: "LANGUAGE" }),
  port: Flags.integer({
    char: "p",
    summary: "Its port. Default: 8080, or one above its siblings'.",
    min: 0,
    max: 65_535,
    helpValue: "PORT",
  }),
  description: text("TEXT", "What the agent does."),
  tags: Flags.string({ summary: "Comma-separated tags.", helpValue: "TAGS", multiple: true, multipleNonGreedy: true }),
  "tool-name": text("NAME", "The capability of its tool, for basic and llm."),
  "tool-description": text("TEXT", "What that tool does."),
  package: text("NAME", "The Java package. Default: com.example.<name>."),
  "template-dir": text("DIR", "Your own templates, to lay over the built-in ones."),

  vendor: Flags.string({
    summary: "The vendor that a provider calls, or that a consumer prefers. Default: claude.",
    options: VENDOR_CHOICES,
    helpGroup: "LLM",
  }),
  model: text("VENDOR/NAME", "The model.", "LLM"),
  "base-url": text("URL", "Where a provider finds the vendor's API.", "LLM"),
  "system-prompt": text("TEXT", "A template in the language's own engine, or file://PATH.", "LLM"),
  "context-param": text("NAME", "The argument that holds the prompt's variables. Default: ctx.", "LLM"),
  "response-format": Flags.string({ summary: "Default: text.", options: RESPONSE_FORMATS, helpGroup: "LLM" }),
  filter: text("FILTER", "The model's tools: capabilities with commas between, or selectors as JSON.", "LLM"),
  "filter-mode": Flags.string({ summary: "Default: all.", options: FILTER_MODES, helpGroup: "LLM" }),
  "max-iterations": Flags.integer({
    summary: "The model's turns in one call. Default: 1, or 10 with tools.",
    min: 1,
    max: 1000,
    helpValue: "COUNT",
    helpGroup: "LLM",
  }),

  url: text("URL", "The A2A agent, or its card.", "A2A"),
  offline: Flags.boolean({ summary: "Read no card, and generate one tool to fill in.", helpGroup: "A2A" }),
  "auth-env": text("NAME", "The variable that holds the bearer token. Default: A2A_BEARER_TOKEN.", "A2A"),
  "allow-private-network": Flags.boolean({
    summary: "Let --url be a loopback, private or link-local address.",
    helpGroup: "A2A",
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
