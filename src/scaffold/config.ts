import { LIMITS } from "../protocol/limits.js";
import { parseYaml } from "../stack/document.js";
import { Field } from "../stack/field.js";
import { readTextFile } from "../system/text-file.js";
import { kindNamed } from "./kinds/index.js";
import { VENDOR_CHOICES } from "./kinds/llm-vendors.js";
import { checkCapability } from "./kinds/tool-names.js";
import { findLanguage } from "./languages/index.js";
import { FILTER_MODES, listIn, RESPONSE_FORMATS, type ScaffoldOptions, type ToolRequest } from "./options.js";
import { checkName } from "./scaffold.js";

/** For each key of one section, the options that its value stands for. */
type Section<T = ScaffoldOptions> = Record<string, (field: Field) => T>;

const LLM: Section = {
  provider: (field) => ({ vendor: field.choice(VENDOR_CHOICES) }),
  provider_tags: (field) => ({ "provider-tags": list(field) }),
  model: (field) => ({ model: word(field) }),
  max_iterations: (field) => ({ "max-iterations": field.count(1, 1000) }),
  system_prompt: (field) => ({ "system-prompt": field.text() }),
  context_param: (field) => ({ "context-param": word(field) }),
  response_format: (field) => ({ "response-format": field.choice(RESPONSE_FORMATS) }),
  filter: ({ value }) => ({ filter: typeof value === "string" ? value : JSON.stringify(value) }),
  filter_mode: (field) => ({ "filter-mode": field.choice(FILTER_MODES) }),
};

const PROVIDER: Section = {
  vendor: (field) => ({ vendor: field.choice(VENDOR_CHOICES) }),
  model: (field) => ({ model: word(field) }),
  base_url: (field) => ({ "base-url": word(field) }),
  tags: (field) => ({ tags: list(field) }),
};

const A2A: Section = {
  url: (field) => ({ url: word(field) }),
  offline: (field) => ({ offline: field.flag() }),
  auth_env: (field) => ({ "auth-env": word(field) }),
};

const TOOL: Section<Partial<ToolRequest>> = {
  capability: (field) => ({ capability: checked(field, checkCapability) }),
  description: (field) => ({ description: field.text().trim() }),
  tags: (field) => ({ tags: list(field) }),
  dependencies: (field) => ({ dependencies: list(field).map((each) => field.attempt(() => checkCapability(each))) }),
};

const TOP: Section = {
  agent_type: (field) => ({ kind: checked(field, kindNamed) }),
  name: (field) => ({ name: checked(field, checkName) }),
  lang: (field) => ({ lang: checked(field, findLanguage) }),
  description: (field) => ({ description: field.text().trim() }),
  port: (field) => ({ port: field.count(0, 65_535) }),
  package: (field) => ({ package: word(field) }),
  tags: (field) => ({ tags: list(field) }),
  tools: (field) => ({ tools: field.items().map(readTool) }),
  llm: (field) => read(field, LLM),
  provider: (field) => read(field, PROVIDER),
  a2a: (field) => read(field, A2A),
};

/** Reads the file of `--config`, which has MCP Mesh's keys and a few more. */
export function readConfig(path: string): ScaffoldOptions {
  const document = parseYaml(readTextFile(path, LIMITS.stackFileBytes), path);
  const root = new Field(document, document.value);
  if (!root.given) {
    root.fail("the file is empty", "It needs at least a name, as in `name: my-agent`.");
  }
  return read(root, TOP);
}

function read<T extends object>(section: Field, keys: Section<T>): T {
  section.allowOnly(Object.keys(keys));
  const parts = Object.entries(keys).map(([key, convert]) => section.get(key).given && convert(section.get(key)));
  return Object.assign({}, ...parts);
}

function readTool(field: Field): ToolRequest {
  const { capability = field.fail("a tool needs a capability"), ...rest } = read(field, TOOL);
  return { capability, ...rest };
}

function word(field: Field): string {
  return field.text().trim();
}

function checked(field: Field, check: (text: string) => unknown): string {
  const text = word(field);
  field.attempt(() => check(text));
  return text;
}

function list(field: Field): string[] {
  return listIn(...field.oneOrMore().map(word));
}
